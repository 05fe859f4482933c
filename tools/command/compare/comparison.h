/* What `compare` sets out to measure, and what it finds. */
#pragma once

#include "tools/command/arguments.h"
#include "tools/command/compare/sample.h"

typedef enum { WALL_TIME, CPU_TIME, PEAK_MEMORY, PAGE_FAULTS, METRIC_COUNT } metric;

/* The first rows. Peers follow, and then the settings of a sweep. */
enum { ROW_SYSTEM, ROW_BASELINE, ROW_NODALLOC, FIXED_ROWS };

/* One allocator with one setting of its options. */
typedef struct {
    const char *name;
    const char *library;             /* NULL for the system allocator */
    const char *swept[OPTION_COUNT]; /* the values that --set gave it */
    string_list environment;         /* NAME=VALUE: all that it takes to run it again */
    sample samples[METRIC_COUNT];    /* of the runs that succeeded: seconds, bytes and counts */
    size_t failures;                 /* the warm-up included */
    const char *failure;             /* why the first one failed */
} contender;

typedef struct {
    const arguments *given;
    contender *rows;
    size_t row_count;
    size_t first_swept; /* row_count if there is no sweep */
    int interruption;   /* the signal that cut it short, or 0 */
    string_list notes;  /* what a reader of the results must know, each said once */
} comparison;

/* comparison.c */

/* Checks every --with and --set, and lays out the rows. */
comparison comparison_plan(const arguments *given);

void comparison_note(comparison *self, const char *note);

/* The setting of nodalloc with the least mean wall time, among those that never failed, apart from
 * `except`. In a sweep only its settings count. NULL if there is none. */
const contender *comparison_best(const comparison *self, const contender *except);

/* results_text.c and results_data.c. All three write to standard output. */

void results_print_text(const comparison *self);
void results_print_json(const comparison *self);
void results_print_csv(const comparison *self);
