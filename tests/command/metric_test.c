/* --metric: the number that a pattern finds in a load's output. */
#include <sys/mman.h>
#include <unistd.h>

#include "tests/support/cmocka.h"
#include "tests/support/support.h"
#include "tools/command/compare/load_metric.h"

static metric_reading read_from(load_metric *pattern, const char *output)
{
    int fd = memfd_create("output", 0);
    assert_int_equal(write(fd, output, strlen(output)), strlen(output));
    metric_reading reading = load_metric_read(pattern, fd);
    close(fd);
    return reading;
}

static metric_reading find(const char *expression, const char *output)
{
    load_metric pattern;
    assert_null(load_metric_compile(&pattern, "--metric", expression));
    return read_from(&pattern, output);
}

static void each_usual_pattern_finds_the_whole_number(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"([0-9.]+) requests", "SET: rps=9.0\rSET: 1234.5 requests per second, p50=0.1 msec\n"},
        {"([\\d.]+) requests", "1234.5 requests"},
        {"tps = (\\d+\\.\\d+)", "tps = 1234.5 (without initial connection time)"},
        {"tps = ([[:digit:]]+)", "tps = 1234.5"},
        {".*?([0-9.]+) requests", "SET: 1234.5 requests"},
        {"^Requests/sec:\\s+(\\S+)$", "Latency 3\r\nRequests/sec:  1234.5\r\n"},
        {"p99: [0-9.]+", "p99: 1234.5"},
        {"rate ([0-9,.]+)", "rate 1,234.5."},
        {"rate ([0-9.]+)", "rate 1.2345e+03"},
        {"rate\\.+([0-9.]+)", "rate....1234.5"},
        {"\"SET\",\"([^\"]*)\"", "\"SET\",\"1234.5\",\"0.2\""},
        {"SET,7,([0-9.]+)", "SET,7,1234.5,200"},
        {"rate (.*)", "rate 1\nrate 2\nrate 1234.5 ops"},
        /* PCRE2 would refuse these, or find another number or none. */
        {"\\<tps\\> = ([0-9.]+)", "tps = 1234.5"},
        {"SET.*? ([0-9.]+) ms", "SET 7 ms 1234.5 ms"},
        {"rate ([0-9]+|[0-9]+,[0-9.]+)", "rate 1,234.5"},
        {"rate {,3}([0-9.]+)", "rate  1234.5"},
        {"[/\\]s ([0-9.]+)", "ops/s 1234.5"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        metric_reading reading = find(cases[i][0], cases[i][1]);
        if (reading.failure != NULL || reading.value != 1234.5)
            fail_msg("%s gave %g: %s", cases[i][0], reading.value, reading.failure);
    }
}

static void a_number_that_is_in_doubt_fails_the_run(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {"rate (.*)", "", "matches nothing"},
        {"requests", "12 requests", "one number"},
        {"rate (.*)", "rate 12 of 13", "one number"},
        {"rate (.*)", "rate nan", "one number"},
        {"rate (.*)", "rate 12,5", "not of the form"},
        {"rate (.*)", "rate 0,125", "not of the form"},
        {"rate (.*)", "rate -3", "not of the form"},
        {"rate (.*)", "rate 1e999", "not of the form"},
        {"rate ([0-9.]+)", "rate 1,234.5", "comma"},
        {"([0-9.]+) ops", "1,234.5 ops", "comma"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *failure = find(cases[i][0], cases[i][1]).failure;
        if (failure == NULL || strstr(failure, cases[i][2]) == NULL)
            fail_msg("%s in [%s]: %s", cases[i][0], cases[i][1], failure);
    }
}

static void figures_in_different_units_are_not_mixed(void **state)
{
    (void)state;
    load_metric pattern;
    assert_null(load_metric_compile(&pattern, "--metric", "Latency +([0-9.]+)"));
    assert_null(read_from(&pattern, "Latency 980.00us").failure);
    assert_float_equal(read_from(&pattern, "Latency 1.02ms").value, 1020, 1e-3);
    assert_float_equal(read_from(&pattern, "Latency 990.00\u00b5s").value, 990, 1e-3);
    assert_non_null(strstr(read_from(&pattern, "Latency 1.02m").failure, "\"us\""));
    assert_null(load_metric_compile(&pattern, "--metric", "Transfer +([0-9.]+)"));
    assert_null(read_from(&pattern, "Transfer 980.00KB").failure);
    assert_non_null(strstr(read_from(&pattern, "Transfer 1.02MB").failure, "\"KB\""));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_usual_pattern_finds_the_whole_number),
        cmocka_unit_test(a_number_that_is_in_doubt_fails_the_run),
        cmocka_unit_test(figures_in_different_units_are_not_mixed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
