#include "tools/command/tune/search.h"

#include <math.h>
#include <stdlib.h>

enum {
    RACE_ROUNDS = 30,  /* they show a gain as large as the noise; more seldom pay */
    FRESH_ROUNDS = 60, /* the same for a proof, which asks more than a ranking */
    LEAST_ROUNDS = 2,  /* one run says nothing of the noise */
    MOST_ENTRANTS = MIX_BITS + 2,
};

/* Twice the price must buy 7% of the goal. So of two mixes that gain alike, the cheaper wins. */
#define PRICE_EXPONENT 0.1

#define DROP_RISK 0.1     /* to drop a mix that is nearly as good as the leader does little harm */
#define CONFIRM_RISK 0.02 /* half of it is the risk of advice that is worth nothing */
#define FRESH_SHARE 0.35  /* of the time, is kept for the fresh runs */
#define RACE_SHARE 0.6    /* of the time that is left for races, goes to the next one */

typedef struct {
    mix settings;
    sample costs;
    bool lost, dropped;
} entrant;

typedef struct {
    entrant entrants[MOST_ENTRANTS];
    size_t count;
} field;

typedef struct {
    const search_plan *plan;
    double run_seconds; /* of late */
    double races_end;   /* the rest of the time is for the fresh runs */
    bool stopped;
    bool was_short; /* a mix had no run, or the finalist too few */
    mix entered[MOST_MIXES];
    size_t entered_count;
} search;

static double seconds_until(const search *self, double end)
{
    return end - self->plan->now();
}

/* No run begins that is unlikely to end in time. */
static attempt run(search *self, mix settings, stage part)
{
    const search_plan *plan = self->plan;
    self->stopped |= seconds_until(self, plan->deadline) < self->run_seconds;
    if (self->stopped)
        return (attempt){.status = STOPPED};
    double start = plan->now();
    attempt result = plan->run(plan->context, settings, part);
    if (result.status == RAN)
        self->run_seconds = (self->run_seconds + plan->now() - start) / 2;
    self->stopped = result.status == STOPPED;
    return result;
}

/* A load may print a metric of 0. */
static double bounded(double figure)
{
    return fmin(fmax(figure, 1e-50), 1e50);
}

/* One number to rank by, which is lower for better. Each candidate in the mix pays for its place.
 */
static double cost_of(const search *self, mix settings, attempt result)
{
    double goal = self->plan->higher_is_better ? 1 / result.goal : result.goal;
    return bounded(goal) * pow(bounded(result.price), PRICE_EXPONENT) /
           pow(1 - LEAST_GAIN, __builtin_popcountll(settings));
}

/* The mean without the worst third: whatever disturbs a run only ever makes it worse. */
static double rank_of(const entrant *self)
{
    const sample *costs = &self->costs;
    size_t kept = costs->count - (costs->count + 1) / 3;
    double sum = 0;
    for (size_t i = 0; i < kept; i++)
        sum += costs->values[i];
    return kept > 0 && !self->lost ? sum / (double)kept : INFINITY;
}

static int by_value(const void *left, const void *right)
{
    return (*(const double *)left > *(const double *)right) -
           (*(const double *)left < *(const double *)right);
}

/* Those still in the race first, the best of them ahead. A tie goes to the fewer candidates. */
static int by_standing(const void *left, const void *right)
{
    const entrant *pair[] = {left, right};
    double ranks[] = {rank_of(left), rank_of(right)};
    if (pair[0]->dropped != pair[1]->dropped)
        return pair[0]->dropped - pair[1]->dropped;
    int order = by_value(&ranks[0], &ranks[1]);
    return order != 0
               ? order
               : __builtin_popcountll(pair[0]->settings) - __builtin_popcountll(pair[1]->settings);
}

/* Each round starts one entrant further on, so that the leader does not always go first. */
static void run_round(search *self, field *race, size_t running, size_t round)
{
    for (size_t turn = 0; turn < running && !self->stopped; turn++) {
        if (seconds_until(self, self->races_end) <= 0) {
            self->was_short |= round == 1 && race->entrants[0].settings == 0;
            break;
        }
        entrant *each = &race->entrants[(round - 1 + turn) % running];
        attempt result = run(self, each->settings, FIRST_RUNS);
        each->lost = result.status == LOST;
        if (result.status == RAN) {
            sample_add(&each->costs, cost_of(self, each->settings, result));
            qsort(each->costs.values, each->costs.count, sizeof(double), by_value);
        }
    }
    qsort(race->entrants, race->count, sizeof(entrant), by_standing);
}

/* Drops all but the best `places`, and any that is unlikely to be better than the leader. */
static size_t drop_losers(const search *self, field *race, size_t running, size_t places)
{
    const entrant *leader = &race->entrants[0];
    size_t left = 1;
    for (size_t i = 1; i < running; i++) {
        entrant *each = &race->entrants[i];
        each->dropped = each->lost || i >= places ||
                        sample_ratio_interval(&each->costs, &leader->costs, DROP_RISK).low >
                            1 - LEAST_DIFFERENCE;
        left += !each->dropped;
        if (each->dropped && !each->lost && each->costs.count > 0)
            self->plan->drops(self->plan->context, each->settings, each->costs.count);
    }
    qsort(race->entrants, race->count, sizeof(entrant), by_standing);
    return left;
}

/* The field shrinks by the same factor in each stretch of the race's time or rounds, down to one at
 * the end. The first entrant is the holder. Returns the winner. */
static mix run_race(search *self, field *race, double end)
{
    const search_plan *plan = self->plan;
    mix holder = race->entrants[0].settings;
    plan->begins(plan->context, FIRST_RUNS, holder, race->count - 1);
    double seconds = seconds_until(self, end);
    double rounds = plan->most_rounds > 0 ? (double)plan->most_rounds : RACE_ROUNDS;
    for (size_t round = 1, running = race->count; running > 1 && !self->stopped; round++) {
        run_round(self, race, running, round);
        double left = seconds_until(self, end) - 2 * self->run_seconds; /* for a last duel */
        double share_left = fmax(0, left / seconds);
        if (round >= LEAST_ROUNDS)
            share_left = fmin(share_left, 1 - (double)round / rounds);
        else if (left > (double)running * self->run_seconds)
            share_left = 1;
        if (!self->stopped)
            running = drop_losers(self, race, running,
                                  (size_t)ceil(pow((double)race->count, share_left)));
    }
    return isinf(rank_of(&race->entrants[0])) ? holder : race->entrants[0].settings;
}

/* A mix that has lost may return only as a part of the holder. So the search ends, and a candidate
 * that got in by luck can still be left out. */
static void enter(search *self, field *race, mix settings)
{
    for (size_t i = 0; i < race->count; i++)
        if (race->entrants[i].settings == settings)
            return;
    bool is_new = true;
    for (size_t i = 0; i < self->entered_count; i++)
        is_new &= self->entered[i] != settings;
    if (is_new && self->entered_count < MOST_MIXES)
        self->entered[self->entered_count++] = settings;
    else if (is_new || settings == 0 || (settings & ~race->entrants[0].settings) != 0)
        return;
    race->entrants[race->count++] = (entrant){.settings = settings};
}

static void free_field(const field *race)
{
    for (size_t i = 0; i < race->count; i++)
        free(race->entrants[i].costs.values);
}

static mix bit(size_t index)
{
    return (mix)1 << index;
}

static mix joined(const search *self, mix settings, size_t index)
{
    return (settings & self->plan->clashes[index]) == 0 ? settings | bit(index) : settings;
}

/* Some settings pay only together, so all of them together have a place. Each option has a
 * candidate in the field before any has a second, in case the time is short. */
static void fill_first_field(search *self, field *race)
{
    mix together = 0;
    for (size_t i = 0; i < self->plan->count; i++)
        together = joined(self, together, i);
    enter(self, race, 0);
    enter(self, race, together);
    for (size_t i = 0; i < self->plan->count; i++)
        enter(self, race, together & bit(i));
    for (size_t i = 0; i < self->plan->count; i++)
        enter(self, race, bit(i));
}

typedef struct {
    mix gainers;  /* the candidates that have improved on a holder */
    mix failures; /* those that have lost on their own */
    mix combined; /* the last holder, with all the changes that improved on it */
} lessons;

static void learn(const search *self, field *race, mix holder, lessons *known)
{
    for (entrant *each = race->entrants; each < race->entrants + race->count; each++) {
        each->dropped = false;
        if (each->lost && __builtin_popcountll(each->settings) == 1)
            known->failures |= each->settings;
    }
    qsort(race->entrants, race->count, sizeof(entrant), by_standing);
    known->combined = holder;
    for (const entrant *each = race->entrants; each->settings != holder; each++) {
        mix added = each->settings & ~holder;
        if (__builtin_popcountll(added) > 1)
            continue;
        known->gainers |= added;
        known->combined &= each->settings | ~holder;
        if (added != 0)
            known->combined = joined(self, known->combined, (size_t)__builtin_ctzll(added));
    }
}

static void fill_with_neighbours(search *self, field *race, mix holder, lessons known)
{
    race->entrants[race->count++] = (entrant){.settings = holder};
    enter(self, race, known.combined);
    for (size_t i = 0; i < self->plan->count; i++) {
        mix clashes = self->plan->clashes[i];
        if ((holder & bit(i)) != 0)
            enter(self, race, holder & ~bit(i));
        else if ((known.failures & bit(i)) == 0 &&
                 ((known.gainers & bit(i)) | (holder & clashes)) != 0)
            enter(self, race, (holder & ~clashes) | bit(i));
    }
}

static double end_of_race(const search *self, const field *race)
{
    double left = seconds_until(self, self->races_end);
    double least = fmin(left, (double)(LEAST_ROUNDS * race->count) * self->run_seconds);
    return self->plan->now() + fmax(RACE_SHARE * left, least);
}

static void choose_finalist(search *self, search_result *result)
{
    field race = {0};
    fill_first_field(self, &race);
    double seconds = seconds_until(self, self->plan->deadline);
    double fresh_seconds = 2 * USUAL_RUNS * self->run_seconds;
    double needed = fresh_seconds + (double)(LEAST_ROUNDS * race.count) * self->run_seconds;
    self->was_short = seconds < needed;
    result->seconds_needed = fmax(seconds, needed);
    self->races_end =
        self->plan->deadline - fmin(fmax(FRESH_SHARE * seconds, fresh_seconds), seconds / 2);

    /* With no time for one run of each, the likeliest must do. */
    double affordable = seconds_until(self, self->races_end) / self->run_seconds;
    if (affordable < (double)race.count)
        race.count = (size_t)fmax(affordable, 0);
    if (race.count <= 2) {
        result->finalist = race.entrants[1].settings;
        return;
    }
    result->finalist = run_race(self, &race, end_of_race(self, &race));
    lessons known = {0};
    learn(self, &race, 0, &known);
    free_field(&race);

    for (mix holder = 0; result->finalist != holder && !self->stopped;) {
        holder = result->finalist;
        race.count = 0;
        fill_with_neighbours(self, &race, holder, known);
        if (race.count > 1 &&
            seconds_until(self, self->races_end) > (double)race.count * self->run_seconds)
            result->finalist = run_race(self, &race, end_of_race(self, &race));
        if (result->finalist != holder)
            learn(self, &race, holder, &known);
        free_field(&race);
    }
}

/* As a share of the worse one, and negative for a loss. */
static double gain_of(const search *self, double ratio)
{
    return 1 - (self->plan->higher_is_better ? 1 / ratio : ratio);
}

static bool gains(const search *self, const sample *tuned, const sample *plain, double risk)
{
    double ratio = sample_mean(tuned) / sample_mean(plain);
    return gain_of(self, ratio) >= LEAST_GAIN && samples_differ_at(tuned, plain, risk);
}

static bool cannot_gain(const search *self, const sample *tuned, const sample *plain, double risk)
{
    interval ratio = sample_ratio_interval(tuned, plain, risk);
    return gain_of(self, self->plan->higher_is_better ? ratio.high : ratio.low) < LEAST_GAIN;
}

static double mean_cost(const search *self, const sample *goals, const sample *prices)
{
    return cost_of(self, 0, (attempt){RAN, sample_mean(goals), sample_mean(prices)});
}

/* Every other round goes backwards, so that neither always comes in the wake of the other. */
static void confirm(search *self, search_result *result)
{
    const search_plan *plan = self->plan;
    plan->begins(plan->context, FRESH_RUNS, result->finalist, 1);
    size_t rounds = plan->most_rounds > 0 ? plan->most_rounds : FRESH_ROUNDS;
    sample tuned = {0};
    sample plain = {0};
    sample prices[2] = {0}; /* of the defaults, and tuned */
    bool lost = false;
    for (size_t turn = 0; !lost && !self->stopped; turn++) {
        if (turn % 2 == 0 && turn / 2 >= USUAL_RUNS &&
            (turn / 2 >= rounds || gains(self, &tuned, &plain, EARLY_RISK) ||
             cannot_gain(self, &tuned, &plain, USUAL_RISK)))
            break;
        bool is_tuned = (turn + 1) / 2 % 2 == 0;
        attempt fresh = run(self, is_tuned ? result->finalist : 0, FRESH_RUNS);
        lost = fresh.status == LOST;
        if (fresh.status == RAN) {
            sample_add(is_tuned ? &tuned : &plain, fresh.goal);
            sample_add(&prices[is_tuned], fresh.price);
        }
    }
    self->was_short |= !lost && tuned.count < USUAL_RUNS;
    bool pays = !lost && mean_cost(self, &tuned, &prices[1]) < mean_cost(self, &plain, &prices[0]);
    result->confirmed = pays && gains(self, &tuned, &plain, CONFIRM_RISK);
    if (pays && !result->confirmed && !cannot_gain(self, &tuned, &plain, USUAL_RISK) &&
        gain_of(self, sample_ratio(&tuned, &plain)) >= LEAST_GAIN)
        result->runs_needed = samples_needed(&tuned, &plain);
    free(tuned.values);
    free(plain.values);
    free(prices[0].values);
    free(prices[1].values);
}

search_result search_run(const search_plan *plan)
{
    search self = {.plan = plan, .run_seconds = plan->run_seconds};
    search_result result = {0};
    if (plan->count > 0)
        choose_finalist(&self, &result);
    self.was_short |= self.stopped;
    if (result.finalist != 0 && !self.stopped)
        confirm(&self, &result);
    if (!self.was_short)
        result.seconds_needed = 0;
    return result;
}
