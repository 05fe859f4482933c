/* The statistics behind `nodalloc compare`. */
#include "tests/command/noise.h"
#include "tests/support/cmocka.h"
#include "tools/command/compare/sample.h"

#define SAMPLE(...) \
    (&(sample){(double[]){__VA_ARGS__}, sizeof((double[]){__VA_ARGS__}) / sizeof(double)})

static void mean_deviation_and_ratio_are_the_usual_ones(void **state)
{
    (void)state;
    assert_float_equal(sample_mean(SAMPLE(1, 2, 6)), 3, 1e-6);
    assert_float_equal(sample_deviation(SAMPLE(2, 4, 6)), 2, 1e-6);
    assert_float_equal(sample_ratio(SAMPLE(1, 2), SAMPLE(6)), 0.25, 1e-6);
}

static void too_few_values_give_no_figure_and_no_verdict(void **state)
{
    (void)state;
    assert_true(isnan(sample_mean(&(sample){0})));
    assert_true(isnan(sample_deviation(SAMPLE(1))));
    assert_true(isnan(sample_ratio(SAMPLE(1), SAMPLE(0))));
    assert_false(samples_differ(SAMPLE(1), SAMPLE(100, 100)));
    assert_false(samples_alike_at(SAMPLE(1), SAMPLE(1, 1), USUAL_RISK));
    assert_true(isnan(sample_ratio_interval(SAMPLE(1), SAMPLE(1, 2), USUAL_RISK).low));
    assert_int_equal(samples_needed(SAMPLE(1), SAMPLE(1, 2)), 0);
}

/* Each mean has a standard error of 1/30 of itself. With 8 degrees of freedom, the interval reaches
 * a factor of exp(2.306 * sqrt(2) / 30) each way. */
static void an_interval_is_the_one_worked_by_hand(void **state)
{
    (void)state;
    interval ratio =
        sample_ratio_interval(SAMPLE(29, 29, 29, 29, 34), SAMPLE(58, 58, 58, 58, 68), USUAL_RISK);
    assert_float_equal(ratio.low, 0.5 / 1.11483, 1e-4);
    assert_float_equal(ratio.high, 0.5 * 1.11483, 1e-4);
}

/* Two samples of equal relative spread, each of `count` values, whose t statistic is as given. */
static bool passes_at(size_t count, double t, double risk)
{
    double low[100] = {0};
    double high[100] = {0};
    low[0] = 1;
    high[0] = exp(t * sqrt(2));
    sample left = {high, count};
    sample right = {low, count};
    bool differ = samples_differ_at(&left, &right, risk);
    assert_int_equal(sample_ratio_interval(&left, &right, risk).low > 1, differ);
    return differ;
}

static void the_line_is_where_the_tables_of_students_t_put_it(void **state)
{
    (void)state;
    static const struct {
        size_t count;
        double risk, t;
    } lines[] = {{2, 0.05, 4.303}, {3, 0.01, 4.604}, {6, 0.001, 4.587}, {61, 0.2, 1.289}};
    for (size_t i = 0; i < COUNT_OF(lines); i++) {
        assert_false(passes_at(lines[i].count, lines[i].t - 0.002, lines[i].risk));
        assert_true(passes_at(lines[i].count, lines[i].t + 0.002, lines[i].risk));
    }
    /* Beside an exact sample, four values give 3 degrees of freedom. The line is at e^3.182. */
    assert_false(samples_differ(SAMPLE(0, 0, 0, 4), SAMPLE(24.0, 24.0)));
    assert_true(samples_differ(SAMPLE(0, 0, 0, 4), SAMPLE(24.2, 24.2)));
}

static void exact_figures_differ_from_one_percent_on(void **state)
{
    (void)state;
    assert_false(samples_differ(SAMPLE(0, 0), SAMPLE(0, 0)));
    assert_true(samples_differ(SAMPLE(5, 5), SAMPLE(0, 0)));
    assert_false(samples_differ(SAMPLE(0, 0), SAMPLE(0, 5)));
    assert_false(samples_differ(SAMPLE(1005, 1005), SAMPLE(1000, 1000)));
    assert_true(samples_differ(SAMPLE(1015, 1015), SAMPLE(1000, 1000)));
}

static void noise_alone_passes_for_a_difference_at_most_one_time_in_twenty(void **state)
{
    (void)state;
    enum { TRIALS = 10000, RUNS = 5 };
    noise_restart();
    size_t false_alarms = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        double values[2 * RUNS] = {0};
        for (size_t i = 0; i < 6 * COUNT_OF(values); i++) /* sums, for a bell curve */
            values[i % COUNT_OF(values)] += (double)random_below(&seed, 1000);
        false_alarms += samples_differ(&(sample){values, RUNS}, &(sample){values + RUNS, RUNS});
    }
    assert_in_range(false_alarms, TRIALS / 50, TRIALS / 20);
}

enum { MOST_VALUES = 200, DRAWS = 2000 };

/* They take turns, as runs do. */
static void draw_pair(sample *left, sample *right, size_t count, double ratio, noise kind)
{
    static double values[2][MOST_VALUES];
    assert_in_range(count, 2, MOST_VALUES);
    for (size_t i = 0; i < count; i++) {
        values[0][i] = ratio * disturbance(kind);
        values[1][i] = disturbance(kind);
    }
    *left = (sample){values[0], count};
    *right = (sample){values[1], count};
}

static void an_interval_holds_the_true_ratio_19_times_in_20(void **state)
{
    (void)state;
    static const size_t counts[] = {2, 5, 30};
    noise_restart();
    for (size_t i = 0; i < NOISE_COUNT * COUNT_OF(counts); i++) {
        size_t held = 0;
        for (int draw = 0; draw < DRAWS; draw++) {
            sample left;
            sample right;
            draw_pair(&left, &right, counts[i / NOISE_COUNT], 0.6, (noise)(i % NOISE_COUNT));
            interval ratio = sample_ratio_interval(&left, &right, USUAL_RISK);
            held += ratio.low <= 0.6 && 0.6 <= ratio.high;
        }
        print_message("%zu runs, noise %zu: %zu of %d\n", counts[i / NOISE_COUNT], i % NOISE_COUNT,
                      held, DRAWS);
        assert_in_range(held, DRAWS * 94 / 100, DRAWS);
        if (i % NOISE_COUNT == BELL && counts[i / NOISE_COUNT] > 2) /* nor is it needlessly wide */
            assert_in_range(held, 0, DRAWS * 97 / 100);
    }
}

static void the_runs_that_are_said_to_be_needed_mostly_tell(void **state)
{
    (void)state;
    noise_restart();
    size_t open = 0;
    size_t told = 0;
    for (int draw = 0; draw < DRAWS; draw++) {
        sample left;
        sample right;
        draw_pair(&left, &right, 5, 0.97, BELL);
        if (samples_differ(&left, &right))
            continue;
        size_t needed = samples_needed(&left, &right);
        assert_in_range(needed, 6, MOST_VALUES);
        draw_pair(&left, &right, needed, 0.97, BELL);
        open++;
        told += samples_differ(&left, &right);
    }
    print_message("%zu of %zu open cases were told\n", told, open);
    assert_in_range(told, open * 3 / 4, open);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(mean_deviation_and_ratio_are_the_usual_ones),
        cmocka_unit_test(too_few_values_give_no_figure_and_no_verdict),
        cmocka_unit_test(an_interval_is_the_one_worked_by_hand),
        cmocka_unit_test(the_line_is_where_the_tables_of_students_t_put_it),
        cmocka_unit_test(exact_figures_differ_from_one_percent_on),
        cmocka_unit_test(noise_alone_passes_for_a_difference_at_most_one_time_in_twenty),
        cmocka_unit_test(an_interval_holds_the_true_ratio_19_times_in_20),
        cmocka_unit_test(the_runs_that_are_said_to_be_needed_mostly_tell),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
