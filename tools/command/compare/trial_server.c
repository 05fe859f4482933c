/* A run of a server. The server, --ready and --load are separate jobs, so that the figures of the
 * server's processes hold nothing of its clients'. */
#include <math.h>
#include <time.h>

#include "tools/command/compare/trial.h"

#define READY_SECONDS 30.0   /* without --timeout: a wrong --ready must not hang the command */
#define RETRY_SECONDS 0.05   /* between tries of --ready */
#define SHUTDOWN_SECONDS 5.0 /* a database writes its files before it ends */
#define SAMPLE_SECONDS 0.02  /* between readings of the memory, at the least */
#define SAMPLING_SHARE 0.02  /* of one CPU: reading a large tree must not become a load itself */
#define QUIET_SHARE 0.05     /* of one CPU: a server's timers use less than this */

typedef struct {
    double quiet_seconds, most_seconds;
} settling;

/* Without --ready, a pause in the server's work is the only sign that it has started. With it, the
 * pause shows up a server that is about to fail because another one answers at its address. */
static const settling without_ready = {0.5, 10}, after_ready = {0.05, 1};

typedef struct {
    runner *runs;
    job server;
    double start, next_sample;
    trial result;
} server_run;

/* A leader that ends well may have left a daemon. */
static bool server_is_down(const server_run *self)
{
    const job_record *record = self->server.shared;
    return job_has_ended(&self->server) || (record->leader_ended && record->leader_status != 0);
}

static bool goes_well(const server_run *self)
{
    return self->result.failure == NULL && !runner_must_stop(self->runs) && !server_is_down(self);
}

static double sample_memory(server_run *self)
{
    clock_t before = clock();
    double bytes = tree_resident_bytes(self->server.keeper);
    double cost = (double)(clock() - before) / CLOCKS_PER_SEC;
    self->next_sample = seconds_now() + fmax(SAMPLE_SECONDS, cost / SAMPLING_SHARE);
    self->result.figures[PEAK_MEMORY] = fmax(self->result.figures[PEAK_MEMORY], bytes);
    return bytes;
}

/* Watches the server until the deadline, or until the client ends. True if it did. */
static bool watch(server_run *self, const job *client, double deadline)
{
    for (;;) {
        if (client != NULL && (client->shared->leader_ended || job_has_ended(client)))
            return true;
        if (!goes_well(self) || seconds_now() >= deadline)
            return false;
        if (seconds_now() >= self->next_sample)
            sample_memory(self);
        runner_wait(self->runs, fmin(deadline, self->next_sample));
    }
}

/* False if it had to be stopped. */
static bool run_client(server_run *self, const char *script, bool is_load, double deadline,
                       job_record *record)
{
    job client = runner_start_client(self->runs, script, is_load);
    bool ended = watch(self, &client, deadline);
    *record = runner_end_job(self->runs, &client, SIGTERM, GRACE_SECONDS);
    return ended;
}

static void time_out(server_run *self, const char *failure)
{
    if (goes_well(self)) {
        self->result.timed_out = true;
        self->result.failure = failure;
    }
}

static void await_ready(server_run *self)
{
    const comparison *results = self->runs->results;
    bool limited = !isinf(results->timeout_seconds);
    double seconds = limited ? results->timeout_seconds : READY_SECONDS;
    double deadline = self->start + seconds;
    while (goes_well(self) && seconds_now() < deadline) {
        job_record record;
        if (run_client(self, results->given->ready, false, deadline, &record) &&
            record.leader_status == 0)
            return;
        watch(self, NULL, fmin(deadline, seconds_now() + RETRY_SECONDS));
    }
    time_out(self, formatted("timed out after %g s: the server was not ready%s", seconds,
                             limited ? "" : "; --timeout can allow it longer"));
}

static void await_quiet(server_run *self, settling rule)
{
    double end = seconds_now() + rule.most_seconds;
    tree_activity before = tree_read_activity(self->server.keeper);
    while (goes_well(self) && seconds_now() < end) {
        watch(self, NULL, seconds_now() + rule.quiet_seconds);
        tree_activity after = tree_read_activity(self->server.keeper);
        if (!after.busy &&
            after.cpu_seconds - before.cpu_seconds < QUIET_SHARE * rule.quiet_seconds)
            return;
        before = after;
    }
}

/* A figure that is not judged may be missing. */
static void read_figure(server_run *self, metric kind)
{
    comparison *results = self->runs->results;
    load_figure *figure = &results->load_figures[kind];
    if (figure->source == NULL)
        return;
    metric_reading reading = load_metric_read(&figure->pattern, self->runs->client_output);
    self->result.figures[kind] = reading.value;
    if (kind == LOAD_METRIC) {
        self->result.failure = reading.failure;
    } else if (reading.failure != NULL && !figure->was_missed) {
        figure->was_missed = true;
        comparison_note(results, formatted("A figure is left out: %s.", reading.failure));
    }
    if (reading.matches > 1)
        comparison_note(results, formatted("%s matches more than once, and the last match counts.",
                                           figure->pattern.flag));
}

static void apply_load(server_run *self, double deadline)
{
    comparison *results = self->runs->results;
    job_record record;
    bool ended = run_client(self, results->given->load, true, deadline, &record);
    runner_pass_on_output(self->runs);
    self->result.figures[WALL_TIME] = record.seconds;
    if (!ended) {
        time_out(self,
                 formatted("timed out after %g s, during the load", results->timeout_seconds));
    } else if (record.leader_status != 0) {
        self->result.failure =
            formatted("the load failed: %s", status_failure(record.leader_status));
        if (results->given->ready == NULL)
            comparison_note(results,
                            "If the load began before the server could answer, give --ready.");
    } else {
        for (metric kind = LOAD_METRIC; kind < results->metric_end; kind++)
            read_figure(self, kind);
    }
    if (ended && record.was_stopped)
        comparison_note(results, "The load left processes running, and they were stopped. End it "
                                 "with `wait` to have them finish.");
}

static void measure_idle(server_run *self, const contender *row)
{
    runner_watch(self->runs);
    self->next_sample = 0; /* the peak is often at the load's end */
    watch(self, NULL, seconds_now() + self->runs->results->idle_seconds);
    double *figures = self->result.figures;
    figures[IDLE_MEMORY] = sample_memory(self);
    figures[CPU_TIME] = self->server.shared->reaped_seconds;
    figures[PAGE_FAULTS] = self->server.shared->reaped_faults;
    tree_activity living = tree_read_activity(self->server.keeper);
    figures[CPU_TIME] += living.cpu_seconds;
    figures[PAGE_FAULTS] += living.faults;
    /* The largest process stands for the server: the leader may be a script, or long gone. */
    self->result.failure = probe_log_judge_living(&self->runs->log, &living.largest, row);
}

/* The server's own failure comes first, since the load's is likely to follow from it. */
static void stop_server(server_run *self, const contender *row, const char *when)
{
    comparison *results = self->runs->results;
    bool was_down = server_is_down(self);
    bool leader_failed =
        self->server.shared->leader_ended && self->server.shared->leader_status != 0;
    job_record record = runner_end_job(self->runs, &self->server, SIGTERM,
                                       goes_well(self) ? SHUTDOWN_SECONDS : GRACE_SECONDS);
    trial *result = &self->result;
    result->leader = record.leader.pid;
    /* The kernel's own mark catches a peak between two readings. */
    result->figures[PEAK_MEMORY] = fmax(result->figures[PEAK_MEMORY], record.usage.peak_bytes);
    if (record.was_killed && !runner_must_stop(self->runs))
        comparison_note(results, "The server did not end in time after SIGTERM, and was killed.");

    const char *unserved = probe_log_judge(&self->runs->log, &record.leader, row, results);
    if (was_down) {
        const char *why = status_failure(leader_failed ? record.leader_status : record.last_status);
        result->failure =
            formatted("the server ended %s: %s", when,
                      why != NULL ? why : "exit status 0, but it must run until it is stopped");
    } else if (record.crash_status != 0) {
        result->failure = formatted("the server crashed: %s", status_failure(record.crash_status));
    } else if (result->failure == NULL) {
        result->failure = unserved;
    }
}

trial trial_of_server(runner *runs, const contender *row)
{
    const comparison *results = runs->results;
    server_run self = {.runs = runs, .start = seconds_now(), .result = trial_without_figures()};
    self.server = runner_start_program(runs, row);
    if (results->given->ready != NULL)
        await_ready(&self);
    /* Our own pauses do not count towards the timeout. */
    double seconds_left = results->timeout_seconds - (seconds_now() - self.start);
    await_quiet(&self, results->given->ready != NULL ? after_ready : without_ready);

    const char *when = "before the load";
    if (goes_well(&self)) {
        when = "during the load";
        apply_load(&self, seconds_now() + seconds_left);
    }
    if (goes_well(&self)) {
        when = "after the load";
        measure_idle(&self, row);
    }
    stop_server(&self, row, when);
    return self.result;
}
