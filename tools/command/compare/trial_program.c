/* A run of a program that ends by itself. */
#include "tools/command/compare/trial.h"

trial trial_of_program(runner *runs, const contender *row)
{
    comparison *results = runs->results;
    double deadline = seconds_now() + results->timeout_seconds;
    job program = runner_start_program(runs, row);
    while (!program.shared->leader_ended && !job_has_ended(&program) && runner_wait(runs, deadline))
        continue;
    bool ended = program.shared->leader_ended || job_has_ended(&program);
    int signal_number = results->interruption != 0 ? results->interruption : SIGTERM;
    job_record record = runner_end_job(runs, &program, signal_number, GRACE_SECONDS);

    trial result = trial_without_figures();
    result.leader = record.leader.pid;
    result.figures[WALL_TIME] = record.seconds;
    result.figures[CPU_TIME] = record.usage.cpu_seconds;
    result.figures[PEAK_MEMORY] = record.usage.peak_bytes;
    result.figures[PAGE_FAULTS] = record.usage.faults;
    if (!ended || record.seconds > results->timeout_seconds) {
        result.timed_out = true;
        result.failure = formatted("timed out after %g s", results->timeout_seconds);
        return result;
    }
    if (record.was_stopped)
        comparison_note(results, "The command left processes running, and they were stopped. To "
                                 "measure a server, give --load.");
    const char *unserved = probe_log_judge(&runs->log, &record.leader, row, results);
    result.failure = record.leader_status != 0 ? status_failure(record.leader_status) : unserved;
    return result;
}
