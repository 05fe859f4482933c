/* One run of the user's command.
 *
 * Each run leads a session of its own, so that all of it can be stopped at once, and so that it
 * cannot wait for the terminal. Signals are blocked here, and taken while a run is awaited. */
#pragma once

#include <signal.h>

#include "tools/command/compare/comparison.h"
#include "tools/command/compare/probe_log.h"

typedef struct {
    comparison *results;
    probe_log log;
    sigset_t awaited, original_mask;
    off_t input_start; /* where standard input stood, or -1 if it is not a file */
    int errors;        /* a file with the last run's standard error */
} runner;

typedef struct {
    double figures[METRIC_COUNT];
    const char *failure; /* NULL for a good run */
    bool suspended;      /* this command was, so the wall time is wrong */
} trial;

void runner_start(runner *self, comparison *results);
void runner_stop(runner *self);

/* Sets results->interruption, and the trial means nothing, if a signal asked us to stop. */
trial runner_run(runner *self, const contender *row);

/* Copies the end of the last run's standard error to ours. */
void runner_show_errors(const runner *self);
