/* Each way to spell a value, and each way to get one wrong. */
#include "src/options/options.h"

#include "arenas/base/policy.h"
#include "tests/support/cmocka.h"
#include "tests/support/support.h"

#define LIST(...) ((const char *const[]){__VA_ARGS__, NULL})

static void all_mean(option_id id, uint64_t expected, const char *const *spellings)
{
    for (; *spellings != NULL; spellings++) {
        uint64_t parsed = ~expected;
        if (option_parse(id, *spellings, &parsed) != VALUE_GOOD || parsed != expected)
            fail_msg("%s=[%s] gave %ju", option_table[id].name, *spellings, (uintmax_t)parsed);
    }
}

static void all_are(option_id id, value_status expected, const char *const *spellings)
{
    for (; *spellings != NULL; spellings++) {
        uint64_t untouched = 12345;
        if (option_parse(id, *spellings, &untouched) != expected || untouched != 12345)
            fail_msg("%s=[%s] was misread", option_table[id].name, *spellings);
    }
}

static void sizes_are_powers_of_1024_in_every_spelling(void **state)
{
    (void)state;
    all_mean(OPTION_CACHE_MAX, 4 * MIB,
             LIST("4194304", "4096k", "4M", "4MB", "4 MiB", "4.0m", "4Mi", "4194304 B", "004m",
                  "4 megabytes", "4194304 bytes", "4.194304e+06", "4.194304E6"));
    all_mean(OPTION_CACHE_TOTAL, 1536 * MIB, LIST("1.5G", "1.50 gb", "1536M"));
    all_mean(OPTION_MEMORY_LIMIT, 512 * GIB, LIST(".5T", "0.5TiB"));
    all_mean(OPTION_CACHE_MAX, 0, LIST("0", "0M", "0.0k"));
}

static void spaces_quotes_and_carriage_returns_make_no_difference(void **state)
{
    (void)state;
    all_mean(OPTION_CACHE_MAX, 4 * MIB,
             LIST(" 4M ", "\t4M", "\"4M\"", "'4M'", "4M\r", "\"4M\"\r", " ' 4M ' ", "\"'4M'\"",
                  "4\xc2\xa0MiB\xc2\xa0"));
    all_mean(OPTION_NUMA, NUMA_FIRST_TOUCH, LIST("FIRST-TOUCH\r", "'First_Touch'"));
}

static void durations_take_every_usual_unit(void **state)
{
    (void)state;
    all_mean(OPTION_PURGE_DELAY, 90000, LIST("90000", "90000ms", "90s", "90 S", "1.5min"));
    all_mean(OPTION_PURGE_DELAY, 0, LIST("0", "0s"));
    all_mean(OPTION_PURGE_DELAY, 5000, LIST("5 sec", "5secs", "5 Seconds", "5000 msec", "5e3"));
    all_mean(OPTION_PURGE_DELAY, 5400000,
             LIST("1.5h", "1.5 Hours", "90m", "90 minutes", "1h30m", "1 hr 29 min 60 s"));
    all_mean(OPTION_PURGE_DELAY, 86400000, LIST("1d", "1 day", "24H"));
    all_mean(OPTION_PURGE_DELAY, DELAY_NEVER, LIST("never", "NEVER", "-1", "infinity", "forever"));
    all_mean(OPTION_PURGE_DELAY, DELAY_AUTO, LIST("auto"));
    /* "off" could mean no purging, or no delay. */
    all_are(OPTION_PURGE_DELAY, VALUE_BAD,
            LIST("-2", "-1s", "5M", "s", "0.5", "off", "1h30", "30m1h", "1s1s", "1 30s"));
}

static void a_duration_is_written_in_the_released_units(void **state)
{
    (void)state;
    char buffer[32];
    text out = text_to_buffer(buffer, sizeof buffer);
    option_write_value(&out, OPTION_PURGE_DELAY, 3600000);
    assert_string_equal(text_string(&out), "60min");
}

static void a_size_can_be_off_or_unlimited(void **state)
{
    (void)state;
    all_mean(OPTION_CACHE_MAX, 0, LIST("off", "No", "false", "none", "disabled"));
    all_mean(OPTION_CACHE_TOTAL, 0, LIST("off"));
    all_mean(OPTION_CACHE_TOTAL, 1ULL << 50, LIST("unlimited", "max"));
    all_mean(OPTION_MEMORY_LIMIT, 0,
             LIST("0", "off", "none", "unlimited", "max", "infinity", "-1"));
    all_are(OPTION_CACHE_MAX, VALUE_BAD, LIST("on", "-1"));
}

static void a_limit_too_small_to_start_under_is_taken_only_while_running(void **state)
{
    (void)state;
    all_are(OPTION_MEMORY_LIMIT, VALUE_BAD, LIST("1", "512", "4096", "64K", "262143"));
    all_mean(OPTION_MEMORY_LIMIT, 256 << 10, LIST("256K", "262144"));
    option_id id = OPTION_COUNT;
    uint64_t parsed = 0;
    assert_int_equal(options_parse_change("memory_limit", "512", 1, &id, &parsed), 0);
    assert_int_equal(parsed, 512);
}

static void on_and_off_have_several_spellings(void **state)
{
    (void)state;
    static const struct {
        option_id id;
        uint64_t on, off;
    } switches[] = {
        {OPTION_CACHE_ADAPTIVE, 1, 0},
        {OPTION_BACKGROUND_THREAD, 1, 0},
        {OPTION_CHECK, 1, 0},
        {OPTION_VERBOSE, 1, 0},
        {OPTION_HUGE_PAGES, HUGE_ALWAYS, HUGE_NEVER},
        {OPTION_STATS, STATS_TEXT, STATS_OFF},
    };
    for (size_t i = 0; i < COUNT_OF(switches); i++) {
        all_mean(switches[i].id, switches[i].on,
                 LIST("on", "1", "true", "yes", "True", "ON", "enabled"));
        all_mean(switches[i].id, switches[i].off, LIST("off", "0", "false", "no", "No", "disable"));
        all_are(switches[i].id, VALUE_BAD, LIST("2", "y", "onn", "o n"));
    }
    all_mean(OPTION_NUMA, NUMA_OFF, LIST("off", "0", "false", "no"));
}

static void digits_are_a_count_where_one_is_accepted(void **state)
{
    (void)state;
    all_mean(OPTION_CACHE_POOL, 1, LIST("1"));
    all_mean(OPTION_CACHE_POOL, 0, LIST("0", "off", "no"));
    all_mean(OPTION_CACHE_POOL, option_table[OPTION_CACHE_POOL].default_value, LIST("on", "yes"));
    all_mean(OPTION_ARENAS, MAX_ARENAS, LIST("8192"));
    all_are(OPTION_ARENAS, VALUE_BAD, LIST("0", "8193", "2.5", "4k", "on"));
}

static void a_list_of_events_has_several_spellings(void **state)
{
    (void)state;
    all_mean(
        OPTION_PROFILE_AT, PROFILE_AT_PEAK | PROFILE_AT_FAILURE,
        LIST("peak,failure", "Failure, PEAK", "peak failure", "peak+failure", "'peak;failure,'"));
    all_mean(OPTION_PROFILE_AT, PROFILE_AT_EXIT | 90000 << PROFILE_PERIOD_SHIFT,
             LIST("exit,90s", "1.5 min, exit", "exit 1m 30s", "exit,90000ms,exit"));
    all_are(OPTION_PROFILE_AT, VALUE_BAD,
            LIST("peek", "on", "off", ",", "60", "0", "peak,0s", "1min,10s", "1s,peak,2s", "50d",
                 "peak,5M", "-1s", "1,5s"));
}

static void an_empty_value_is_not_an_error(void **state)
{
    (void)state;
    for (option_id id = 0; id < OPTION_COUNT; id++)
        all_are(id, VALUE_EMPTY, LIST("", " ", "\r", "\"\"", "' '"));
}

static void anything_else_is_refused(void **state)
{
    (void)state;
    all_are(OPTION_CACHE_MAX, VALUE_BAD,
            LIST("-1", "1,5G", "lots", "4MM", "4 M B", "M", "4.M", "1.2.3M", "0x10", "1e", "1e-6",
                 "1e99", "1.25e1", "1e3M", "1G512M", "4 096", "\"4M", "'4M\"", "4M # comment",
                 "4iB", "4.000", "1.5", "0.0001k"));
}

static void an_overflow_is_refused_and_never_wraps(void **state)
{
    (void)state;
    all_mean(OPTION_MEMORY_LIMIT, INT64_MAX, LIST("9223372036854775807"));
    all_are(OPTION_MEMORY_LIMIT, VALUE_BAD,
            LIST("9223372036854775808", "18446744073709551617", "16777217T", "17179869185G"));
    all_are(OPTION_PURGE_DELAY, VALUE_BAD, LIST("18446744073709551615", "18446744073709551614"));
    all_are(OPTION_CACHE_POOL, VALUE_BAD, LIST("4294967297"));
}

static void names_are_found_in_any_case_with_or_without_the_prefix(void **state)
{
    (void)state;
    for (const char *const *name = LIST("cache_max", "cache-max", "NODALLOC_CACHE_MAX"); *name;
         name++)
        assert_int_equal(option_find(*name, strlen(*name)), OPTION_CACHE_MAX);
    assert_int_equal(option_find("cache", strlen("cache")), OPTION_COUNT);
}

static void a_near_miss_leads_to_the_right_name(void **state)
{
    (void)state;
    static const struct {
        const char *name;
        option_id nearest;
    } misses[] = {
        {"NODALLOC_CAHCE_MAX", OPTION_CACHE_MAX}, {"NODALLOC_ARENA", OPTION_ARENAS},
        {"NODALLOC_LIMIT", OPTION_MEMORY_LIMIT},  {"NODALLOC_HUGEPAGES", OPTION_HUGE_PAGES},
        {"NODALLOC_STAT", OPTION_STATS},          {"NODALLOC_STATSFILE", OPTION_STATS_FILE},
    };
    for (size_t i = 0; i < COUNT_OF(misses); i++)
        assert_int_equal(option_nearest(misses[i].name, strlen(misses[i].name)), misses[i].nearest);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_are_powers_of_1024_in_every_spelling),
        cmocka_unit_test(spaces_quotes_and_carriage_returns_make_no_difference),
        cmocka_unit_test(durations_take_every_usual_unit),
        cmocka_unit_test(a_duration_is_written_in_the_released_units),
        cmocka_unit_test(a_size_can_be_off_or_unlimited),
        cmocka_unit_test(a_limit_too_small_to_start_under_is_taken_only_while_running),
        cmocka_unit_test(on_and_off_have_several_spellings),
        cmocka_unit_test(digits_are_a_count_where_one_is_accepted),
        cmocka_unit_test(a_list_of_events_has_several_spellings),
        cmocka_unit_test(an_empty_value_is_not_an_error),
        cmocka_unit_test(anything_else_is_refused),
        cmocka_unit_test(an_overflow_is_refused_and_never_wraps),
        cmocka_unit_test(names_are_found_in_any_case_with_or_without_the_prefix),
        cmocka_unit_test(a_near_miss_leads_to_the_right_name),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
