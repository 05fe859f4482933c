/* One run of the user's program. When it returns, no process of the run is left.
 *
 * If runner_must_stop afterwards, the trial means nothing. */
#pragma once

#include <math.h>

#include "tools/command/compare/runner.h"

typedef struct {
    double figures[METRIC_COUNT]; /* NAN for those that this run does not have */
    const char *failure;          /* NULL for a good run */
    bool timed_out;
    pid_t leader; /* the id that its first process had */
} trial;

static inline trial trial_without_figures(void)
{
    trial self = {0};
    for (metric each = 0; each < METRIC_COUNT; each++)
        self.figures[each] = NAN;
    return self;
}

/* trial_program.c: it runs until its first process ends. */
trial trial_of_program(runner *runs, const contender *row);

/* trial_server.c: it is started, put under --load, left idle and stopped. */
trial trial_of_server(runner *runs, const contender *row);
