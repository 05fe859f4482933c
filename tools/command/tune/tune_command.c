/* nodalloc tune: gives the search its runs, and tells of its progress on standard error. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "tools/command/commands.h"
#include "tools/command/compare/phrases.h"
#include "tools/command/compare/rows.h"
#include "tools/command/program.h"
#include "tools/command/tune/advice.h"
#include "tools/command/tune/candidates.h"
#include "tools/command/tune/survey.h"
#include "topology/kernel/resources.h"

/* A setting's first run is given up after this many times the defaults' slowest, and a stall on
 * top. */
static const double patience[] = {[FOR_TIME] = 3, [FOR_MEMORY] = 10};
#define STALL_SECONDS 2.0

_Static_assert((int)MOST_CANDIDATES <= (int)MIX_BITS, "a mix has a bit for each candidate");

typedef struct {
    comparison results;
    runner runs;
    tuning_goal goal;
    candidate_list candidates;
    mix mixes[MOST_MIXES];  /* of the rows from first_swept on */
    double slowest_seconds; /* of a turn of the defaults */
} tuning;

static contender *row_of(tuning *self, mix settings)
{
    comparison *results = &self->results;
    if (settings == 0)
        return &results->rows[ROW_NODALLOC];
    for (size_t i = results->first_swept; i < results->row_count; i++)
        if (self->mixes[i - results->first_swept] == settings)
            return &results->rows[i];
    const char *values[OPTION_COUNT] = {0};
    for (size_t i = 0; i < self->candidates.count; i++)
        for (option_id id = 0; id < OPTION_COUNT && (settings >> i & 1) != 0; id++)
            if (self->candidates.items[i].values[id] != NULL)
                values[id] = self->candidates.items[i].values[id];
    self->mixes[results->row_count - results->first_swept] = settings;
    contender *row = rows_add_setting(results, values);
    row->same_as = NULL; /* a race needs runs of its own, even if a peer is the same */
    return row;
}

static const char *label_of(const contender *row, stage part)
{
    return formatted("%srun %zu", part == FRESH_RUNS ? "fresh " : "",
                     row->samples[part][WALL_TIME].count + 1);
}

/* Those of --with and --against. They are only shown beside the result. */
static void run_peers(tuning *self)
{
    comparison *results = &self->results;
    for (size_t i = 0; i < results->first_swept; i++) {
        contender *row = &results->rows[i];
        if (i != ROW_NODALLOC && row->is_asked_for && row->same_as == NULL && row->failures == 0)
            turn_take(&self->runs, row, FRESH_RUNS, label_of(row, FRESH_RUNS));
    }
}

/* A server's memory counts half at its peak, and half at rest. */
static attempt attempt_of(const tuning *self, const double figures[METRIC_COUNT])
{
    double peak = figures[PEAK_MEMORY];
    double memory = isnan(figures[IDLE_MEMORY]) ? peak : (peak + figures[IDLE_MEMORY]) / 2;
    if (self->goal == FOR_TIME)
        return (attempt){RAN, figures[self->results.judged], memory};
    const compare_flags *given = self->results.given;
    double time = figures[given->metric != NULL ? LOAD_METRIC : WALL_TIME];
    return (attempt){RAN, memory,
                     given->metric != NULL && !given->lower_is_better ? 1 / time : time};
}

/* Time for which this command was suspended does not count against a setting. */
static trial take_turn(tuning *self, contender *row, stage part)
{
    runner *runs = &self->runs;
    bool is_on_trial =
        row != &self->results.rows[ROW_NODALLOC] &&
        row->samples[FIRST_RUNS][WALL_TIME].count + row->samples[FRESH_RUNS][WALL_TIME].count == 0;
    double limit =
        is_on_trial ? patience[self->goal] * self->slowest_seconds + STALL_SECONDS : INFINITY;
    trial result;
    do {
        runs->cut_at = fmin(runs->deadline, seconds_now() + limit);
        result = turn_take(runs, row, part, label_of(row, part));
    } while (runs->was_cut && runs->suspended && !self->results.out_of_time &&
             self->results.interruption == 0);
    runs->cut_at = runs->deadline;
    return result;
}

static attempt run_mix(void *context, mix settings, stage part)
{
    tuning *self = context;
    runner *runs = &self->runs;
    contender *row = row_of(self, settings);
    if (row->failures > 0)
        return (attempt){.status = LOST};
    double start = seconds_now();
    trial result = take_turn(self, row, part);
    if (self->results.interruption != 0 || self->results.out_of_time ||
        (settings == 0 && result.failure != NULL))
        return (attempt){.status = STOPPED};
    if (runs->was_cut)
        fprintf(stderr, "  dropped as far slower: %s\n", row_short_name(&self->results, row));
    if (result.failure != NULL)
        return (attempt){.status = LOST};
    if (settings == 0)
        self->slowest_seconds = fmax(self->slowest_seconds, seconds_now() - start);
    if (settings == 0 && part == FRESH_RUNS)
        run_peers(self);
    return attempt_of(self, result.figures);
}

static const char *name_of(tuning *self, mix settings)
{
    return settings != 0 ? row_short_name(&self->results, row_of(self, settings)) : "the defaults";
}

static void tell_of_beginning(void *context, stage part, mix holder, size_t rivals)
{
    if (part == FRESH_RUNS)
        fprintf(stderr, "Confirming on fresh runs: %s\n", name_of(context, holder));
    else
        fprintf(stderr, "Racing %zu %s against %s\n", rivals, rivals == 1 ? "setting" : "settings",
                name_of(context, holder));
}

static void tell_of_drop(void *context, mix settings, size_t runs)
{
    fprintf(stderr, "  dropped after %zu %s: %s\n", runs, runs == 1 ? "run" : "runs",
            name_of(context, settings));
}

static void tell_of_candidates(const candidate_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        const candidate *each = &list->items[i];
        if (i == 0 || strcmp(each->reason, each[-1].reason) != 0)
            fprintf(stderr, "%s  %s:\n", i == 0 ? "Candidates\n" : "", each->reason);
        fputs("   ", stderr);
        for (option_id id = 0; id < OPTION_COUNT; id++)
            if (each->values[id] != NULL)
                fprintf(stderr, " %s=%s", option_table[id].name, printable(each->values[id]));
        fputc('\n', stderr);
    }
}

static candidate_list choose_candidates(const tuning *self, const survey *first, const sweep *own)
{
    evidence known = {
        .goal = self->goal,
        .report = first->was_read ? &first->most : NULL,
        .own = own,
        .run_seconds = self->slowest_seconds,
        .cache_total = option_default_here(OPTION_CACHE_TOTAL),
        .has_huge_pages = resources_read("", 1, 1).huge_mode != KERNEL_HUGE_NEVER,
    };
    for (option_id id = 0; id < OPTION_COUNT; id++)
        known.held[id] = option_as_set(id) != NULL;
    return candidates_from(&known);
}

static search_result search_among_candidates(tuning *self)
{
    const comparison *results = &self->results;
    search_plan plan = {
        .count = self->candidates.count,
        .higher_is_better = results->higher_is_better,
        .most_rounds = results->runs[FIRST_RUNS],
        .deadline = self->runs.deadline,
        .run_seconds = self->slowest_seconds,
        .context = self,
        .now = seconds_now,
        .run = run_mix,
        .begins = tell_of_beginning,
        .drops = tell_of_drop,
    };
    for (size_t i = 0; i < plan.count; i++)
        for (size_t k = 0; k < plan.count; k++)
            if (candidates_clash(&self->candidates.items[i], &self->candidates.items[k]))
                plan.clashes[i] |= (mix)1 << k;
    return search_run(&plan);
}

static advice find_advice(tuning *self, const sweep *own)
{
    contender *plain = &self->results.rows[ROW_NODALLOC];
    double start = seconds_now();
    survey first = survey_take(&self->runs, plain);
    self->slowest_seconds = seconds_now() - start;
    if (first.run.failure != NULL)
        return (advice){0};
    self->candidates = choose_candidates(self, &first, own);
    tell_of_candidates(&self->candidates);

    advice found = {.result = search_among_candidates(self),
                    .candidate_count = self->candidates.count,
                    .was_surveyed = true};
    if (found.result.finalist != 0)
        found.finalist = row_of(self, found.result.finalist);
    else if (self->results.given->peer_count > 0)
        for (int i = 0; i < USUAL_RUNS && run_mix(self, 0, FRESH_RUNS).status == RAN;)
            i++;
    return found;
}

static tuning_goal parse_goal(const char *word)
{
    if (word != NULL && strcasecmp(word, "memory") == 0)
        return FOR_MEMORY;
    if (word != NULL && strcasecmp(word, "time") != 0)
        usage_error("--for %s is not valid: expected time or memory", quoted(word));
    return FOR_TIME;
}

/* A default among them is no candidate: it runs anyway. */
static sweep parse_own_candidates(const string_list *flags)
{
    sweep own = sweep_parse(flags);
    size_t count = 0;
    for (option_id id = 0; id < OPTION_COUNT; id++) {
        string_list *values = &own.values[id];
        size_t kept = 0;
        for (size_t i = 0; i < values->count; i++)
            if (strcmp(values->items[i], value_string(id, option_default_here(id))) != 0)
                values->items[kept++] = values->items[i];
        count += values->count = kept;
    }
    if (count > MOST_OWN_CANDIDATES)
        usage_error("--set gives more than %d values", MOST_OWN_CANDIDATES);
    return own;
}

static void tell_of_start(const tuning *self)
{
    const comparison *results = &self->results;
    fprintf(stderr, "Tuning for %s, for up to %g s: %s\n",
            self->goal == FOR_TIME ? "time" : "memory", results->budget_seconds,
            printable(shell_line(results->command)));
    string_list held = row_options(&results->rows[ROW_NODALLOC]);
    for (size_t i = 0; i < held.count; i++)
        fprintf(stderr, "%s stays as you set it. Unset it to have it tuned.\n",
                printable(held.items[i]));
}

int tune_command(const arguments *given)
{
    static tuning self;
    self.goal = parse_goal(given->compare.goal);
    sweep own = parse_own_candidates(&given->compare.sweeps);
    comparison *results = &self.results;
    *results = comparison_plan(given);
    if (self.goal == FOR_MEMORY) {
        results->judged = PEAK_MEMORY;
        results->higher_is_better = false;
    }
    rows_lay_out(results, MOST_MIXES);
    program_warn_of_obstacle(program_find(given->command[0]));

    tell_of_start(&self);
    runner_start(&self.runs, results);
    advice found = find_advice(&self, &own);
    runner_stop(&self.runs);
    advice_print(results, &found, given->format);
    if (results->interruption != 0)
        runner_end_by(results->interruption);
    return results->interruption == 0 && advice_is_sound(results, &found) ? EXIT_SUCCESS
                                                                          : EXIT_FAILURE;
}
