/* nodalloc compare: the order of the runs, and when they end. */
#include <err.h>
#include <stdlib.h>

#include "tools/command/commands.h"
#include "tools/command/compare/results.h"
#include "tools/command/compare/rows.h"
#include "tools/command/compare/sweep.h"
#include "tools/command/compare/turn.h"
#include "tools/command/program.h"

typedef struct {
    runner runs;
    comparison *results;
    const contender *finalist;
    size_t rounds[STAGE_COUNT];
    double *row_seconds; /* that each row's last turn took */
} schedule;

static trial take_turn(schedule *self, size_t index, stage part, const char *label)
{
    double start = seconds_now();
    trial result = turn_take(&self->runs, &self->results->rows[index], part, label);
    self->row_seconds[index] = seconds_now() - start;
    return result;
}

static size_t rows_with_failures(const comparison *self)
{
    size_t count = 0;
    for (size_t i = 0; i < self->row_count; i++)
        count += self->rows[i].failures > 0;
    return count;
}

/* A program that is linked with an allocator, as Debian's Redis is with jemalloc, gains nothing
 * from having it preloaded too. */
static void find_system_among_rows(schedule *self, pid_t leader)
{
    comparison *results = self->results;
    for (size_t i = ROW_SYSTEM + 1; i < results->first_swept; i++) {
        contender *row = &results->rows[i];
        if (row->same_as == NULL && row->variables.count == 0 &&
            probe_log_shows_only(&self->runs.log, leader, row))
            row->same_as = &results->rows[ROW_SYSTEM];
    }
}

static void warm_up(schedule *self)
{
    trial system = take_turn(self, ROW_SYSTEM, WARM_UP, "warm-up");
    if (system.failure == NULL)
        find_system_among_rows(self, system.leader);
    for (size_t i = ROW_SYSTEM + 1; i < self->results->row_count; i++)
        if (self->results->rows[i].same_as == NULL)
            take_turn(self, i, WARM_UP, "warm-up");
}

/* A row that has failed cannot win, so it runs only where a count of runs was asked for. */
static bool takes_part(const schedule *self, size_t index, stage part, bool with_settings)
{
    const comparison *results = self->results;
    const contender *row = &results->rows[index];
    bool is_wanted = index < results->first_swept || with_settings ||
                     (part == FRESH_RUNS && row == self->finalist);
    return is_wanted && row->same_as == NULL &&
           (row->failures == 0 || (part == FIRST_RUNS && !results->runs_until_clear));
}

/* Each first round starts one row further on, so that no row always goes first. Every other fresh
 * one goes backwards, so that no row always comes in the wake of the same one. False if the runs
 * are at an end. */
static bool run_round(schedule *self, stage part, bool with_settings)
{
    comparison *results = self->results;
    size_t count = results->row_count;
    double end = seconds_now();
    for (size_t i = 0; i < count; i++)
        end += takes_part(self, i, part, with_settings) ? self->row_seconds[i] : 0;
    /* A warm-up may be slower than any later run, so the first round is always begun. */
    results->out_of_time |= end > self->runs.deadline && self->rounds[FIRST_RUNS] > 0;
    if (results->out_of_time || results->interruption != 0 || self->rounds[part] == MOST_RUNS)
        return false;

    size_t round = ++self->rounds[part];
    const char *label =
        formatted("%srun %zu%s", part == FRESH_RUNS ? "fresh " : "", round,
                  results->runs_until_clear ? "" : formatted(" of %zu", results->runs[part]));
    for (size_t turn = 0; turn < count; turn++) {
        size_t index = part == FIRST_RUNS ? (round + turn) % count
                       : round % 2 == 0   ? turn
                                          : count - 1 - turn;
        if (takes_part(self, index, part, with_settings))
            take_turn(self, index, part, label);
    }
    bool is_whole = !results->out_of_time && results->interruption == 0;
    if (results->runs_until_clear && is_whole)
        results->runs[part] = round;
    return is_whole;
}

static void run_as_counted(schedule *self)
{
    const size_t *wanted = self->results->runs;
    while (self->rounds[FIRST_RUNS] < wanted[FIRST_RUNS] && run_round(self, FIRST_RUNS, true))
        continue;
    self->finalist = verdict_finalist(self->results);
    while (self->finalist != NULL && self->rounds[FRESH_RUNS] < wanted[FRESH_RUNS] &&
           run_round(self, FRESH_RUNS, false))
        continue;
}

/* A finalist gets the second half of the time for its fresh runs. */
static bool sweep_is_over(const schedule *self)
{
    const comparison *results = self->results;
    if (self->runs.deadline - seconds_now() < results->budget_seconds / 2 &&
        verdict_finalist(results) != NULL)
        return true;
    return self->rounds[FIRST_RUNS] >= USUAL_RUNS && verdict_sweep_is_clear(results);
}

static void run_until_clear(schedule *self)
{
    const comparison *results = self->results;
    while (!sweep_is_over(self) && run_round(self, FIRST_RUNS, true))
        continue;
    self->finalist = verdict_finalist(results);
    while (self->finalist != NULL && run_round(self, FRESH_RUNS, false))
        if (self->rounds[FRESH_RUNS] >= USUAL_RUNS &&
            verdict_finalist_is_clear(results, self->finalist))
            break;
    while (verdict_reach(results, self->finalist).basis == FIRST_RUNS &&
           !verdict_is_clear(results, self->finalist) && run_round(self, FIRST_RUNS, false))
        continue;
}

/* Returns the finalist, if there was one. */
static const contender *measure(comparison *results)
{
    schedule self = {.results = results};
    self.row_seconds = allocate(results->row_count, sizeof *self.row_seconds);
    runner_start(&self.runs, results);
    warm_up(&self);
    if (rows_with_failures(results) == results->row_count)
        comparison_note(results, "Every warm-up failed, so nothing was measured.");
    else if (results->runs_until_clear)
        run_until_clear(&self);
    else
        run_as_counted(&self);
    runner_stop(&self.runs);
    free(self.row_seconds);

    if (results->interruption != 0)
        comparison_note(results, "Interrupted: these are the runs that had finished.");
    else if (results->out_of_time)
        comparison_note(results, formatted("The time of %g s is up; --time can allow more.",
                                           results->budget_seconds));
    return self.finalist;
}

int compare_command(const arguments *given)
{
    sweep settings = sweep_parse(&given->compare.sweeps);
    size_t setting_count = sweep_count(&settings);
    comparison self = comparison_plan(given);
    rows_lay_out(&self, setting_count);
    for (size_t number = 0; number < setting_count; number++) {
        const char *values[OPTION_COUNT];
        sweep_choose(&settings, number, values);
        rows_add_setting(&self, values);
    }
    program_warn_of_obstacle(program_find(given->command[0]));

    verdict found = verdict_reach(&self, measure(&self));
    if (given->format == FORMAT_TEXT)
        results_print_text(&self, &found);
    else
        results_print_data(&self, &found, results_summary(&self, &found), given->format);
    for (size_t i = 0; given->format != FORMAT_TEXT && i < self.notes.count; i++)
        warnx("%s", self.notes.items[i]);

    if (self.interruption != 0)
        runner_end_by(self.interruption);
    return self.interruption == 0 && rows_with_failures(&self) == 0 && found.outcome != NO_RESULT
               ? EXIT_SUCCESS
               : EXIT_FAILURE;
}
