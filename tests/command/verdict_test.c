/* The verdict of `nodalloc compare`, on simulated sweeps with seeded noise. */
#include "tests/command/noise.h"
#include "tests/support/cmocka.h"
#include "tools/command/compare/verdict.h"

enum { SWEEPS = 2000, MOST_ROWS = 40, MANY_RUNS = 20, ROOM = 100, FRESH = 5, SETTING = FIXED_ROWS };

typedef struct {
    size_t peers, settings, runs;
    noise noise;
    double effect[MOST_ROWS]; /* on a row's time, as a share */
    double luck;              /* a further effect on the first setting, in its first runs only */
    size_t failing;           /* a row other than the first, or 0 */
    size_t against;           /* likewise */
    bool higher_is_better, interrupted, first_repeats_default;
    bool until_clear; /* with `runs` as the most that the time allows */
} world;

typedef struct {
    size_t best[MOST_ROWS], outcomes[PEER_WINS + 1];
    size_t settings, finalists; /* sweeps that recommended one, and that had one */
    size_t rounds;              /* of first runs, in all */
    size_t slower; /* sweeps that recommended a row whose mean is behind the reference's */
} tally;

static void simulate_run(const world *self, contender *rows, size_t index, stage part)
{
    double luck = index == SETTING && part == FIRST_RUNS ? self->luck : 0;
    sample *times = &rows[index].samples[part][WALL_TIME];
    times->values[times->count++] = (1 + self->effect[index] + luck) * disturbance(self->noise);
}

static void simulate_sweep(const world *self, tally *counts)
{
    static double values[MOST_ROWS][STAGE_COUNT][ROOM];
    contender rows[MOST_ROWS] = {0};
    comparison sweep = {.rows = rows,
                        .first_swept = FIXED_ROWS + self->peers,
                        .reference = self->against,
                        .has_against = self->against != 0,
                        .judged = WALL_TIME,
                        .higher_is_better = self->higher_is_better};
    sweep.row_count = sweep.first_swept + self->settings;
    for (size_t i = 0; i < sweep.row_count; i++)
        for (stage part = 0; part < STAGE_COUNT; part++)
            rows[i].samples[part][WALL_TIME].values = values[i][part];
    rows[self->failing].failures = self->failing != 0;
    rows[SETTING].same_as = self->first_repeats_default ? &rows[ROW_NODALLOC] : NULL;

    for (size_t round = 0; round < self->runs; round++, counts->rounds++) {
        if (self->until_clear && round >= USUAL_RUNS && verdict_is_clear(&sweep, NULL))
            break;
        for (size_t turn = 0; turn < sweep.row_count; turn++)
            simulate_run(self, rows, (round + turn) % sweep.row_count, FIRST_RUNS);
    }
    const contender *finalist = verdict_finalist(&sweep);
    for (size_t round = 0; finalist != NULL && round < FRESH; round++)
        for (size_t i = 0; i < sweep.row_count; i++)
            if (i < sweep.first_swept || &rows[i] == finalist)
                simulate_run(self, rows, i, FRESH_RUNS);
    sweep.interruption = self->interrupted;

    verdict found = verdict_reach(&sweep, finalist);
    counts->outcomes[found.outcome]++;
    if (self->against != 0 && self->against == self->failing) {
        assert_null(found.best);
        return;
    }
    assert_non_null(found.best);
    assert_int_equal(found.runs_needed > 0, found.outcome == UNDECIDED && !found.alike);
    counts->best[found.best - rows]++;
    counts->slower += sample_ratio(&found.best->samples[found.basis][WALL_TIME],
                                   &rows[self->against].samples[found.basis][WALL_TIME]) > 1;
    counts->settings += found.best >= rows + sweep.first_swept;
    counts->finalists += finalist != NULL;
}

static tally simulate(world self)
{
    tally counts = {0};
    noise_restart();
    self.runs = self.runs > 0 ? self.runs : 5;
    for (int i = 0; i < SWEEPS; i++)
        simulate_sweep(&self, &counts);
    return counts;
}

static void with_no_effect_under_one_sweep_in_a_hundred_recommends_a_setting(void **state)
{
    (void)state;
    static const size_t settings[] = {1, 3, 32};
    static const size_t runs[] = {1, 2, 5, MANY_RUNS};
    size_t most = 0;
    for (noise kind = 0; kind < NOISE_COUNT; kind++) {
        for (size_t i = 0; i < COUNT_OF(settings) * COUNT_OF(runs); i++) {
            tally counts = simulate((world){.settings = settings[i / COUNT_OF(runs)],
                                            .runs = runs[i % COUNT_OF(runs)],
                                            .noise = kind});
            most = counts.settings > most ? counts.settings : most;
            /* However many the settings are, few sweeps even pay for fresh runs. */
            assert_in_range(counts.finalists, 0, SWEEPS / 5);
        }
    }
    print_message("at worst, %zu of %d sweeps recommended a setting\n", most, SWEEPS);
    assert_in_range(most, 0, SWEEPS / 100 - 1);
}

static void a_real_gain_is_found_among_many_settings(void **state)
{
    (void)state;
    tally counts = simulate((world){.settings = 8, .effect[SETTING + 5] = -0.1});
    print_message("a gain of 10%% in noise of 3%% was found in %zu of %d sweeps\n",
                  counts.best[SETTING + 5], SWEEPS);
    assert_in_range(counts.best[SETTING + 5], SWEEPS * 9 / 10, SWEEPS);
    counts = simulate((world){.settings = 8, .effect[SETTING] = 0.2, .higher_is_better = true});
    assert_in_range(counts.best[SETTING], SWEEPS * 9 / 10, SWEEPS);
}

static void luck_in_the_first_runs_does_not_survive_the_fresh_ones(void **state)
{
    (void)state;
    tally counts = simulate((world){.settings = 3, .luck = -0.5});
    assert_int_equal(counts.finalists, SWEEPS);
    assert_in_range(counts.settings, 0, SWEEPS / 20);
}

static void the_least_bad_of_slower_settings_is_never_recommended(void **state)
{
    (void)state;
    tally counts =
        simulate((world){.settings = 2, .effect = {[ROW_SYSTEM] = 0.5, [SETTING] = 0.1, 0.5}});
    assert_int_equal(counts.best[ROW_NODALLOC], SWEEPS);
    assert_int_equal(counts.outcomes[DEFAULT_WINS], SWEEPS);
}

static void the_system_wins_even_over_a_setting_that_beats_the_default(void **state)
{
    (void)state;
    tally counts =
        simulate((world){.settings = 2, .effect = {[ROW_SYSTEM] = -0.5, [SETTING] = -0.2}});
    assert_int_equal(counts.best[ROW_SYSTEM], SWEEPS);
    assert_int_equal(counts.outcomes[SYSTEM_WINS], SWEEPS);
}

static void equal_allocators_are_seldom_told_apart(void **state)
{
    (void)state;
    assert_in_range(simulate((world){.peers = 4}).outcomes[UNDECIDED], SWEEPS * 9 / 10, SWEEPS);
}

static void one_run_proves_nothing_but_does_not_favour_a_far_slower_row(void **state)
{
    (void)state;
    tally counts = simulate((world){.runs = 1, .effect[ROW_SYSTEM] = -0.5});
    assert_int_equal(counts.outcomes[UNDECIDED], SWEEPS);
    assert_int_equal(counts.best[ROW_SYSTEM], SWEEPS);
}

static void a_peer_can_win_and_the_baseline_cannot(void **state)
{
    (void)state;
    tally counts =
        simulate((world){.peers = 1, .effect = {[ROW_BASELINE] = -0.8, [FIXED_ROWS] = -0.5}});
    assert_int_equal(counts.best[FIXED_ROWS], SWEEPS);
}

static void a_failed_an_unconfirmed_or_a_default_setting_is_never_recommended(void **state)
{
    (void)state;
    const world worlds[] = {{.failing = SETTING},
                            {.failing = ROW_NODALLOC},
                            {.interrupted = true},
                            {.first_repeats_default = true}};
    for (size_t i = 0; i < COUNT_OF(worlds); i++) {
        world each = worlds[i];
        each.settings = 1;
        each.effect[SETTING] = -0.5;
        assert_int_equal(simulate(each).settings, 0);
    }
}

static void the_verdict_is_to_the_allocator_that_is_run_today(void **state)
{
    (void)state;
    world each = {
        .peers = 1, .against = FIXED_ROWS, .effect = {[ROW_SYSTEM] = 0.5, [FIXED_ROWS] = -0.3}};
    assert_int_equal(simulate(each).best[FIXED_ROWS], SWEEPS);
    each.effect[FIXED_ROWS] = 0.3;
    assert_int_equal(simulate(each).outcomes[DEFAULT_WINS], SWEEPS);
    each.effect[ROW_SYSTEM] = -0.5;
    assert_int_equal(simulate(each).outcomes[SYSTEM_WINS], SWEEPS);
    each.failing = FIXED_ROWS;
    assert_int_equal(simulate(each).outcomes[NO_RESULT], SWEEPS);
}

static void no_switch_is_advised_to_a_row_that_measured_slower(void **state)
{
    (void)state;
    for (size_t i = 0; i < 4 * NOISE_COUNT; i++) {
        world each = {.peers = 2,
                      .settings = 2,
                      .runs = i % 2 == 0 ? 1 : 5,
                      .noise = (noise)(i / 4),
                      .against = i / 2 % 2 * FIXED_ROWS,
                      .effect = {[ROW_NODALLOC] = 0.04, [FIXED_ROWS + 1] = 0.02}};
        assert_int_equal(simulate(each).slower, 0);
    }
}

static void runs_until_clear_end_soon_on_a_large_gain_and_find_a_small_one(void **state)
{
    (void)state;
    tally counts = simulate((world){.until_clear = true, .runs = ROOM, .effect[ROW_SYSTEM] = 0.3});
    assert_int_equal(counts.outcomes[DEFAULT_WINS], SWEEPS);
    assert_in_range(counts.rounds, USUAL_RUNS * SWEEPS, (USUAL_RUNS + 1) * SWEEPS);
    counts = simulate((world){.until_clear = true, .runs = ROOM, .effect[ROW_SYSTEM] = 0.03});
    assert_in_range(counts.outcomes[DEFAULT_WINS], SWEEPS * 19 / 20, SWEEPS);
}

static void looking_after_every_round_keeps_false_switches_rare(void **state)
{
    (void)state;
    for (noise kind = 0; kind < NOISE_COUNT; kind++) {
        tally counts = simulate((world){.until_clear = true, .runs = 40, .noise = kind});
        print_message("noise %d: %zu of %d\n", kind, counts.outcomes[DEFAULT_WINS], SWEEPS);
        assert_in_range(counts.outcomes[DEFAULT_WINS], 0, SWEEPS / 25);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(with_no_effect_under_one_sweep_in_a_hundred_recommends_a_setting),
        cmocka_unit_test(a_real_gain_is_found_among_many_settings),
        cmocka_unit_test(luck_in_the_first_runs_does_not_survive_the_fresh_ones),
        cmocka_unit_test(the_least_bad_of_slower_settings_is_never_recommended),
        cmocka_unit_test(the_system_wins_even_over_a_setting_that_beats_the_default),
        cmocka_unit_test(equal_allocators_are_seldom_told_apart),
        cmocka_unit_test(one_run_proves_nothing_but_does_not_favour_a_far_slower_row),
        cmocka_unit_test(a_peer_can_win_and_the_baseline_cannot),
        cmocka_unit_test(a_failed_an_unconfirmed_or_a_default_setting_is_never_recommended),
        cmocka_unit_test(the_verdict_is_to_the_allocator_that_is_run_today),
        cmocka_unit_test(no_switch_is_advised_to_a_row_that_measured_slower),
        cmocka_unit_test(runs_until_clear_end_soon_on_a_large_gain_and_find_a_small_one),
        cmocka_unit_test(looking_after_every_round_keeps_false_switches_rare),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
