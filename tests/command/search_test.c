/* The search of `nodalloc tune`, on simulated programs with seeded noise. A run takes a second. */
#include "tests/command/noise.h"
#include "tests/support/cmocka.h"
#include "tools/command/tune/search.h"

/* Candidates 0 and 1 are two values of one option, and so are 2 and 3. */
enum { SEARCHES = 400, CANDIDATES = 8, MIXES = 1 << CANDIDATES, USUAL_BUDGET = 300 };

typedef struct {
    noise noise;
    double budget;
    double gain[CANDIDATES], price[CANDIDATES]; /* of each, as a share */
    mix pair;                                   /* these gain 30%, but only together */
    mix lucky;                                  /* this gains 50%, but only in races */
    mix failing;
    bool higher_is_better;
    bool takes_its_time; /* a run takes as many seconds as its figure says, up to 4 */
} world;

typedef struct {
    size_t advised[MIXES], advised_any, told_too_short;
    size_t runs[MIXES];
    double most_seconds;
} tally;

static double clock_seconds;
static tally counts;

static double now(void)
{
    return clock_seconds;
}

static attempt run(void *context, mix settings, stage part)
{
    const world *self = context;
    assert_true((settings & 3) != 3 && (settings & 12) != 12);
    counts.runs[settings]++;
    attempt result = {(settings & self->failing) != 0 ? LOST : RAN, disturbance(self->noise), 1};
    for (size_t i = 0; i < CANDIDATES; i++) {
        if ((settings >> i & 1) != 0) {
            result.goal *= 1 - self->gain[i];
            result.price *= 1 + self->price[i];
        }
    }
    result.goal *= self->pair != 0 && (settings & self->pair) == self->pair ? 0.7 : 1;
    result.goal *= (settings & self->lucky) != 0 && part == FIRST_RUNS ? 0.5 : 1;
    clock_seconds += self->takes_its_time ? fmin(result.goal, 4) : 1;
    if (self->takes_its_time && clock_seconds > self->budget) { /* the command stops such a run */
        clock_seconds = self->budget;
        result.status = STOPPED;
    }
    result.goal = self->higher_is_better ? 1 / result.goal : result.goal;
    return result;
}

static void begins(void *context, stage part, mix holder, size_t rivals)
{
    (void)context;
    assert_true(rivals > 0 && (part == FIRST_RUNS || holder != 0));
}

static void drops(void *context, mix settings, size_t runs)
{
    (void)context;
    assert_in_range(runs, 1, counts.runs[settings]);
}

static void simulate(world self)
{
    counts = (tally){0};
    noise_restart();
    search_plan plan = {
        .count = CANDIDATES,
        .clashes = {3, 3, 12, 12, 16, 32, 64, 128},
        .higher_is_better = self.higher_is_better,
        .deadline = self.budget > 0 ? self.budget : USUAL_BUDGET,
        .run_seconds = 1,
        .context = &self,
        .now = now,
        .run = run,
        .begins = begins,
        .drops = drops,
    };
    for (int i = 0; i < SEARCHES; i++) {
        clock_seconds = 0;
        search_result result = search_run(&plan);
        counts.advised[result.finalist] += result.confirmed;
        counts.advised_any += result.confirmed;
        counts.told_too_short += result.seconds_needed > 0;
        counts.most_seconds = fmax(counts.most_seconds, clock_seconds);
    }
    assert_true(counts.most_seconds <= plan.deadline);
}

static size_t advised_with(mix part)
{
    size_t sum = 0;
    for (mix each = 0; each < MIXES; each++)
        sum += (each & part) == part ? counts.advised[each] : 0;
    return sum;
}

static void with_no_effect_at_most_one_search_in_fifty_advises_a_setting(void **state)
{
    (void)state;
    static const double budgets[] = {8, 30, 100, USUAL_BUDGET, 3000};
    size_t most = 0;
    for (noise kind = 0; kind < NOISE_COUNT; kind++) {
        for (size_t i = 0; i < COUNT_OF(budgets); i++) {
            simulate((world){.noise = kind, .budget = budgets[i]});
            most = counts.advised_any > most ? counts.advised_any : most;
        }
    }
    print_message("at worst, %zu of %d searches advised a setting\n", most, SEARCHES);
    assert_in_range(most, 0, SEARCHES / 50);
}

static void a_large_gain_is_found_in_any_noise(void **state)
{
    (void)state;
    for (noise kind = 0; kind < NOISE_COUNT; kind++) {
        simulate((world){.noise = kind, .gain[3] = 0.3});
        print_message("a gain of 30%% was found in %zu of %d searches, and alone in %zu\n",
                      advised_with(8), SEARCHES, counts.advised[8]);
        assert_in_range(advised_with(8), SEARCHES * 19 / 20, SEARCHES);
        assert_in_range(counts.advised[8], SEARCHES * 9 / 10, SEARCHES);
    }
    simulate((world){.gain[3] = 0.3, .higher_is_better = true});
    assert_in_range(counts.advised[8], SEARCHES * 19 / 20, SEARCHES);
}

static void a_small_gain_is_found_in_little_noise(void **state)
{
    (void)state;
    simulate((world){.gain[5] = 0.1});
    print_message("a gain of 10%% in noise of 3%% was found in %zu of %d searches\n",
                  advised_with(32), SEARCHES);
    assert_in_range(advised_with(32), SEARCHES * 19 / 20, SEARCHES);
}

static void gains_are_combined_and_what_does_not_pay_is_left_out(void **state)
{
    (void)state;
    simulate((world){.gain = {0.1, 0.2, 0, -0.3, 0.15, -0.5, 0, 0.1}});
    assert_in_range(counts.advised[2 | 16 | 128], SEARCHES * 9 / 10, SEARCHES);
}

static void settings_that_pay_only_together_are_found(void **state)
{
    (void)state;
    simulate((world){.pair = 1 | 64});
    assert_in_range(advised_with(1 | 64), SEARCHES * 19 / 20, SEARCHES);
    assert_in_range(counts.advised[1 | 64], SEARCHES * 3 / 4, SEARCHES);
}

static void of_equal_gains_the_cheaper_is_advised(void **state)
{
    (void)state;
    simulate((world){.gain = {0.3, 0.3}, .price = {2, 0.1}});
    assert_in_range(counts.advised[2], SEARCHES * 19 / 20, SEARCHES);
}

static void a_gain_that_costs_too_much_is_not_advised(void **state)
{
    (void)state;
    simulate((world){.gain[4] = 0.1, .price[4] = 9, .lucky = 16});
    assert_in_range(advised_with(16), 0, SEARCHES / 50);
}

static void a_loser_is_dropped_early(void **state)
{
    (void)state;
    simulate((world){.gain = {[4] = -0.5, [5] = 0.3}});
    assert_in_range(counts.runs[16], 2 * SEARCHES, SEARCHES * 5 / 2);
}

static void luck_in_the_races_does_not_survive_the_fresh_runs(void **state)
{
    (void)state;
    simulate((world){.lucky = 16});
    assert_in_range(counts.advised_any, 0, SEARCHES / 50);
}

static void a_setting_that_fails_runs_once_and_is_never_advised(void **state)
{
    (void)state;
    simulate((world){.gain = {[4] = 0.5, [5] = 0.2}, .failing = 16});
    assert_int_equal(advised_with(16), 0);
    assert_int_equal(counts.runs[16], SEARCHES);
    assert_in_range(advised_with(32), SEARCHES * 19 / 20, SEARCHES);
}

static void little_time_still_finds_a_large_gain_or_says_that_it_was_short(void **state)
{
    (void)state;
    simulate((world){.budget = 30, .gain[7] = 0.4});
    assert_in_range(advised_with(128), SEARCHES * 19 / 20, SEARCHES);
    assert_int_equal(counts.told_too_short, 0);
    simulate((world){.budget = 12, .gain[7] = 0.4});
    assert_in_range(advised_with(128), SEARCHES * 9 / 10, SEARCHES);
    for (int budget = 1; budget < 30; budget++) {
        simulate((world){.budget = budget});
        assert_int_equal(counts.told_too_short, SEARCHES);
    }
}

static void slow_candidates_leave_time_for_the_fresh_runs(void **state)
{
    (void)state;
    simulate((world){.budget = 24, .takes_its_time = true, .gain = {0.5, 0, 0, 0, -3, -3, -3, -3}});
    assert_in_range(advised_with(1), SEARCHES * 19 / 20, SEARCHES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(with_no_effect_at_most_one_search_in_fifty_advises_a_setting),
        cmocka_unit_test(a_large_gain_is_found_in_any_noise),
        cmocka_unit_test(a_small_gain_is_found_in_little_noise),
        cmocka_unit_test(gains_are_combined_and_what_does_not_pay_is_left_out),
        cmocka_unit_test(settings_that_pay_only_together_are_found),
        cmocka_unit_test(of_equal_gains_the_cheaper_is_advised),
        cmocka_unit_test(a_gain_that_costs_too_much_is_not_advised),
        cmocka_unit_test(a_loser_is_dropped_early),
        cmocka_unit_test(luck_in_the_races_does_not_survive_the_fresh_runs),
        cmocka_unit_test(a_setting_that_fails_runs_once_and_is_never_advised),
        cmocka_unit_test(little_time_still_finds_a_large_gain_or_says_that_it_was_short),
        cmocka_unit_test(slow_candidates_leave_time_for_the_fresh_runs),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
