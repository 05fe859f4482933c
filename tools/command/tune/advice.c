#include "tools/command/tune/advice.h"

#include <math.h>
#include <stdio.h>

#include "tools/command/compare/phrases.h"
#include "tools/command/compare/results.h"
#include "tools/command/compare/rows.h"

#define ROOM_TO_SPARE 3 /* the least time for a search finds only gains far above the noise */

bool advice_is_sound(const comparison *results, const advice *self)
{
    return self->was_surveyed && results->rows[ROW_NODALLOC].failures == 0;
}

static bool is_advised(const comparison *results, const advice *self)
{
    return self->result.confirmed && advice_is_sound(results, self);
}

static void print_table(const comparison *results, const contender *finalist)
{
    const sample *tuned = finalist->samples[FRESH_RUNS];
    const sample *plain = results->rows[ROW_NODALLOC].samples[FRESH_RUNS];
    if (tuned[WALL_TIME].count < 2 || plain[WALL_TIME].count < 2)
        return;
    fprintf(stderr, "\n%-16s %12s %12s  ratio  95%% interval\n",
            formatted("%zu fresh runs", tuned[WALL_TIME].count), "defaults", "tuned");
    for (metric kind = 0; kind < results->metric_end; kind++)
        if (metric_applies(results, kind))
            fprintf(stderr, "%-16s %12s %12s %6s%c %s\n", metric_name(results, kind),
                    phrase_of_figure(results, kind, sample_mean(&plain[kind])),
                    phrase_of_figure(results, kind, sample_mean(&tuned[kind])),
                    phrase_of_ratio(&tuned[kind], &plain[kind]),
                    samples_differ(&tuned[kind], &plain[kind]) ? ' ' : '~',
                    phrase_of_interval(&tuned[kind], &plain[kind]));
}

static metric speed_metric(const comparison *results)
{
    return results->given->metric != NULL ? LOAD_METRIC : WALL_TIME;
}

static const char *speed_against(const comparison *results, const sample *own, const sample *other)
{
    metric kind = speed_metric(results);
    return formatted("%s (ratio %s)", phrase_of_difference(results, own, other, kind),
                     phrase_of_interval(&own[kind], &other[kind]));
}

static const char *size_against(const comparison *results, const sample *own, const sample *other,
                                metric kind)
{
    const char *share = phrase_of_difference(results, own, other, kind);
    double bytes = sample_mean(&own[kind]) - sample_mean(&other[kind]);
    if (!samples_differ(&own[kind], &other[kind]))
        return share;
    return formatted("%s (%c%s)", share, bytes < 0 ? '-' : '+',
                     phrase_of_figure(results, kind, fabs(bytes)));
}

static const char *memory_against(const comparison *results, const sample *own, const sample *other)
{
    const char *peak = size_against(results, own, other, PEAK_MEMORY);
    return metric_applies(results, IDLE_MEMORY)
               ? formatted("%s, %s", peak, size_against(results, own, other, IDLE_MEMORY))
               : peak;
}

static void print_peers(const comparison *results, const contender *best)
{
    for (const contender *row = results->rows; row < results->rows + results->first_swept; row++) {
        const sample *own = best->samples[FRESH_RUNS];
        const sample *other = row->samples[FRESH_RUNS];
        if (row != &results->rows[ROW_NODALLOC] && other[WALL_TIME].count > 1)
            fprintf(stderr, "Against %s: %s, %s.\n", printable(row->name),
                    speed_against(results, own, other), memory_against(results, own, other));
    }
}

static bool is_worse(const comparison *results, const sample *own, const sample *other, metric kind)
{
    bool higher_is_better = kind == LOAD_METRIC && !results->given->lower_is_better;
    double ratio = sample_ratio(&own[kind], &other[kind]);
    return higher_is_better ? ratio < 1 : ratio > 1;
}

static const char *summary_of_gain(const comparison *results, const advice *self)
{
    const sample *tuned = self->finalist->samples[FRESH_RUNS];
    const sample *plain = results->rows[ROW_NODALLOC].samples[FRESH_RUNS];
    const char *speed = speed_against(results, tuned, plain);
    const char *memory = memory_against(results, tuned, plain);
    bool for_memory = results->judged == PEAK_MEMORY;
    bool costs = for_memory ? is_worse(results, tuned, plain, speed_metric(results))
                            : is_worse(results, tuned, plain, PEAK_MEMORY) ||
                                  is_worse(results, tuned, plain, IDLE_MEMORY);
    return formatted("Gain: %s.\n%s: %s.", for_memory ? memory : speed, costs ? "Cost" : "No cost",
                     for_memory ? speed : memory);
}

static const char *summary_of(const comparison *results, const advice *self)
{
    const char *name = self->finalist != NULL ? row_short_name(results, self->finalist) : NULL;
    if (results->rows[ROW_NODALLOC].failures > 0)
        return "Nothing is advised, since the program failed with the defaults.";
    if (is_advised(results, self))
        return summary_of_gain(results, self);
    if (results->interruption != 0)
        return name == NULL ? "Interrupted before any setting led the defaults."
                            : formatted("Interrupted. %s led, but is not confirmed.", name);
    if (!self->was_surveyed)
        return formatted("Nothing is advised, since the first run did not end within %g s.\nGive a "
                         "--time of thirty runs or more, or a smaller input.",
                         results->budget_seconds);
    if (self->candidate_count == 0)
        return "The defaults are as good: the report shows nothing that a setting would help.";
    if (self->result.seconds_needed > 0)
        return formatted(
            "The time was too short to tell, so keep the defaults. Try --time %.0fs.%s",
            ceil(ROOM_TO_SPARE * self->result.seconds_needed),
            name != NULL ? formatted("\n%s led, but is not confirmed.", name) : "");
    if (name == NULL)
        return "The defaults are as good as any candidate.";
    if (self->result.runs_needed > 0)
        return formatted("The defaults are as good, as far as these runs can tell.\n%s may gain a "
                         "little; about %zu runs of `nodalloc compare --set` would tell.",
                         name, self->result.runs_needed);
    return formatted("The defaults are as good.\n%s led, but fresh runs did not confirm it.", name);
}

static void print_data(const comparison *results, const advice *self, const contender *best,
                       output_format format)
{
    verdict found = {.outcome = NO_RESULT, .runs_needed = self->result.runs_needed};
    bool is_open = results->interruption != 0 || self->result.seconds_needed > 0;
    if (advice_is_sound(results, self)) {
        found.best = best;
        found.outcome = is_advised(results, self) ? SETTING_WINS
                        : is_open                 ? UNDECIDED
                                                  : DEFAULT_WINS;
    }
    results_print_data(results, &found, summary_of(results, self), format);
}

void advice_print(const comparison *results, const advice *self, output_format format)
{
    const contender *best =
        is_advised(results, self) ? self->finalist : &results->rows[ROW_NODALLOC];
    if (self->finalist != NULL)
        print_table(results, self->finalist);
    fputc('\n', stderr);
    for (size_t i = 0; i < results->notes.count; i++)
        fprintf(stderr, "%s\n", results->notes.items[i]);
    print_peers(results, best);
    fprintf(stderr, "%s\n", summary_of(results, self));

    if (format != FORMAT_TEXT) {
        print_data(results, self, best, format);
    } else if (is_advised(results, self)) {
        string_list lines = row_options(best);
        for (size_t i = 0; i < lines.count; i++)
            puts(phrase_of_assignment(lines.items[i]));
    }
}
