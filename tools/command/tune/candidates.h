/* The changes that a program's report makes worth a try. Pure.
 *
 * The report's own hints must be right without a measurement, so they want much evidence. A
 * candidate is measured anyway, and wants only a sign that its option matters. None may end a
 * program that a busier day finds short of memory, as MEMORY_LIMIT, NUMA=bind and
 * HUGE_PAGES=reserved can. */
#pragma once

#include "tools/command/compare/heap_figures.h"
#include "tools/command/compare/sweep.h"

enum { MOST_CANDIDATES = 64, MOST_OWN_CANDIDATES = 32 /* from --set */ };

typedef enum { FOR_TIME, FOR_MEMORY } tuning_goal;

typedef struct {
    const char *values[OPTION_COUNT]; /* NULL for an option that it leaves alone */
    const char *reason;
} candidate;

/* The likeliest come first. */
typedef struct {
    candidate items[MOST_CANDIDATES];
    size_t count;
} candidate_list;

typedef struct {
    tuning_goal goal;
    const heap_figures
        *report;             /* NULL if none could be read. Then all are tried that might matter */
    const sweep *own;        /* what the user wants tried, instead of the report's values */
    bool held[OPTION_COUNT]; /* the user has set it */
    uint64_t cache_total;    /* the default on this machine */
    double run_seconds;
    bool has_huge_pages;
} evidence;

candidate_list candidates_from(const evidence *known);

/* Whether they set the same option, and so cannot be combined. */
bool candidates_clash(const candidate *left, const candidate *right);
