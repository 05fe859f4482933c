/* What all runs share: the signals, the streams and the probe. Signals are blocked here, and taken
 * while a job is awaited. */
#pragma once

#include "tools/command/compare/comparison.h"
#include "tools/command/compare/job.h"
#include "tools/command/compare/probe_log.h"

#define GRACE_SECONDS 2.0 /* for a program to clean up, before the user grows impatient */

typedef struct {
    comparison *results;
    probe_log log;
    sigset_t awaited, original_mask;
    off_t input_start; /* where standard input stood, or -1 if it is not a file */
    int null;
    int errors;        /* a file with what the measured program last said */
    int client_output; /* likewise, for --load and --ready */
    bool suspended;    /* this command was, during the run, so its times are wrong */
    double deadline;   /* when the time budget ends, by seconds_now */
    double cut_at;     /* when this run is given up: the deadline, or sooner */
    bool was_cut;

    /* If set, it is shown the program's processes now and then. */
    void (*watcher)(pid_t keeper);
    pid_t keeper;
    double next_watch;
} runner;

void runner_start(runner *self, comparison *results);
void runner_stop(runner *self);

/* Starts the user's program under the row's allocator. */
job runner_start_program(runner *self, const contender *row);

/* Starts --load or --ready, with nothing preloaded. */
job runner_start_client(runner *self, const char *script, bool is_load);

/* Whether the run is given up: it was cut, or a signal asked us to stop. */
static inline bool runner_must_stop(const runner *self)
{
    return self->was_cut || self->results->interruption != 0;
}

/* Calls the watcher, if there is one. */
void runner_watch(runner *self);

/* Sleeps until a job has news, or until a time by seconds_now. False once that time has come, or
 * the run is given up. */
bool runner_wait(runner *self, double deadline);

/* Stops all that is left of the job, and frees it. */
job_record runner_end_job(runner *self, const job *running, int signal_number,
                          double grace_seconds);

/* Ends this process by the signal that interrupted the runs, so that a shell's loop stops too. */
void runner_end_by(int signal_number);

/* Copies the load's output to standard error, if it was held back from there to be read. */
void runner_pass_on_output(const runner *self);

/* Copies the end of what the last run said to standard error. */
void runner_show_errors(const runner *self);
