/* What `compare` or `tune` sets out to measure, and what it finds. */
#pragma once

#include "tools/command/arguments.h"
#include "tools/command/compare/load_metric.h"
#include "tools/command/compare/sample.h"

enum {
    MOST_FURTHER = 16, /* figures from --also */
    USUAL_RUNS = 5,    /* with fewer, the noise is too little known to confirm much */
    MOST_RUNS = 10000, /* more is surely a slip of the keyboard */
};

typedef enum {
    WALL_TIME, /* for a server, the load's */
    CPU_TIME,
    PEAK_MEMORY,
    PAGE_FAULTS,
    IDLE_MEMORY,   /* only with --load */
    LOAD_METRIC,   /* only with --metric */
    FIRST_FURTHER, /* one for each --also */
    METRIC_COUNT = FIRST_FURTHER + MOST_FURTHER
} metric;

/* Every row has its first runs. Some then run afresh, to confirm a setting that looked best. */
typedef enum { FIRST_RUNS, FRESH_RUNS, STAGE_COUNT } stage;

/* The first rows. Peers follow, and then the settings of a sweep. */
enum { ROW_SYSTEM, ROW_BASELINE, ROW_NODALLOC, FIXED_ROWS };

/* One allocator with one setting of its options. */
typedef struct contender {
    const char *name;
    const char *library;             /* NULL for the system allocator */
    const char *swept[OPTION_COUNT]; /* the values that --set or `tune` gave it */
    string_list variables;           /* from --with-env */
    string_list environment;         /* NAME=VALUE: all that it takes to run it again */
    /* An earlier row that is the same but in name. This one never runs, and has that one's figures.
     */
    const struct contender *same_as;
    bool is_asked_for; /* --with or --against names it, or a row that is the same */
    sample samples[STAGE_COUNT][METRIC_COUNT]; /* of the runs that succeeded */
    size_t failures;                           /* the warm-up included */
    const char *failure;                       /* why the first one failed */
} contender;

/* The row whose runs give this one its figures. */
static inline const contender *row_measured(const contender *row)
{
    while (row->same_as != NULL)
        row = row->same_as;
    return row;
}

/* A figure that is read from the load's output. */
typedef struct {
    const char *name, *source; /* `source` is the pattern as given, or NULL if there is none */
    load_metric pattern;
    bool was_missed; /* in some run */
} load_figure;

typedef struct {
    const compare_flags *given;
    char *const *command;
    contender *rows;
    size_t row_count;
    size_t first_swept; /* row_count if there is no sweep */
    size_t reference;   /* the row that the user runs today: that of --against, or the system's */
    bool has_against;
    size_t divisor; /* the row that ratios are to */

    size_t runs[STAGE_COUNT]; /* of each row. If runs_until_clear, those so far */
    bool runs_until_clear;
    double budget_seconds, timeout_seconds; /* INFINITY if there is none */
    double idle_seconds;
    metric judged;                          /* what the verdict goes by */
    bool higher_is_better;                  /* of that metric */
    metric metric_end;                      /* past the last --also */
    load_figure load_figures[METRIC_COUNT]; /* from LOAD_METRIC on */

    int interruption;  /* the signal that cut it short, or 0 */
    bool out_of_time;  /* the budget did */
    string_list notes; /* what a reader of the results must know, each said once */
} comparison;

/* Checks the values of the flags. rows.h lays out the rows. */
comparison comparison_plan(const arguments *given);

void comparison_note(comparison *self, const char *note);
