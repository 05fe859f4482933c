/* The candidates that `nodalloc tune` takes from a report. */
#include "tests/support/cmocka.h"
#include "tests/support/support.h"
#include "tools/command/tune/candidates.h"

#define MEGA ((uint64_t)1 << 20)

static const sweep nothing;

/* Every value must be valid, and differ from the default. */
static const char *listed(evidence known)
{
    known.own = known.own != NULL ? known.own : &nothing;
    known.cache_total = known.cache_total > 0 ? known.cache_total : 32 * MEGA;
    candidate_list list = candidates_from(&known);
    string_list all = {0};
    for (size_t i = 0; i < list.count; i++) {
        string_list settings = {0};
        for (option_id id = 0; id < OPTION_COUNT; id++) {
            const char *value = list.items[i].values[id];
            uint64_t parsed = 0;
            if (value == NULL)
                continue;
            assert_int_equal(option_parse(id, value, &parsed), VALUE_GOOD);
            assert_int_not_equal(parsed, option_table[id].default_value);
            assert_string_equal(respelt(id, value), value);
            string_list_add(&settings, formatted("%s=%s", option_table[id].name, value));
        }
        string_list_add(&all, string_list_join(&settings, " "));
    }
    return string_list_join(&all, ", ");
}

#define FROM(goal_, ...) \
    listed((evidence){   \
        .goal = goal_, .report = &(heap_figures){{__VA_ARGS__}}, .has_huge_pages = true})

static void a_program_that_hardly_allocates_has_none(void **state)
{
    (void)state;
    for (tuning_goal goal = FOR_TIME; goal <= FOR_MEMORY; goal++)
        assert_string_equal(FROM(goal, [FIGURE_PEAK] = MEGA, [FIGURE_NODES] = 8,
                                 [FIGURE_ARENAS] = 384, [FIGURE_ARENAS_USED] = 2),
                            "");
}

static void each_sign_of_lost_time_brings_its_own(void **state)
{
    (void)state;
    assert_string_equal(FROM(FOR_TIME, [FIGURE_CACHE_TOTAL_HITS] = 50),
                        "cache_max=256M cache_total=1G, cache_max=32M cache_total=128M");
    assert_string_equal(FROM(FOR_TIME, [FIGURE_REFAULTED] = 9 * MEGA),
                        "purge_delay=10s, background_thread=on");
    assert_string_equal(listed((evidence){.report = &(heap_figures){{[FIGURE_PURGED] = 9 * MEGA}},
                                          .run_seconds = 60}),
                        "purge_delay=10s, purge_delay=never, background_thread=on");
    assert_string_equal(FROM(FOR_TIME, [FIGURE_POOL_OVERFLOWS] = 50), "cache_pool=256");
    assert_string_equal(FROM(FOR_TIME, [FIGURE_PEAK] = 99 * MEGA, [FIGURE_NODES] = 1),
                        "huge_pages=always, huge_pages=never");
    assert_string_equal(FROM(FOR_TIME, [FIGURE_PEAK] = 99 * MEGA, [FIGURE_NODES] = 2),
                        "huge_pages=always, huge_pages=never, numa=interleave, numa=prefer, "
                        "numa_large=interleave");
}

static void fewer_arenas_are_tried_only_where_there_can_be_fewer(void **state)
{
    (void)state;
    static const struct {
        uint64_t arenas;
        const char *expected;
    } machines[] = {{2, ""}, {8, "arenas=node"}, {128, "arenas=node, arenas=l3"}};
    for (size_t i = 0; i < COUNT_OF(machines); i++)
        assert_string_equal(FROM(FOR_TIME, [FIGURE_REMOTE_FREES] = MEGA, [FIGURE_NODES] = 2,
                                 [FIGURE_ARENAS] = machines[i].arenas),
                            machines[i].expected);
}

static void each_sign_of_spare_memory_brings_its_own(void **state)
{
    (void)state;
    assert_string_equal(FROM(FOR_MEMORY, [FIGURE_PURGEABLE] = 9 * MEGA),
                        "purge_delay=100ms background_thread=on, purge_delay=0");
    assert_string_equal(FROM(FOR_MEMORY, [FIGURE_CACHED] = 9 * MEGA, [FIGURE_CACHES_PARKED] = 8),
                        "cache_max=1M, cache_max=128K, cache_pool=0");
    assert_string_equal(FROM(FOR_MEMORY, [FIGURE_PEAK] = 9 * MEGA, [FIGURE_NODES] = 1,
                             [FIGURE_ARENAS] = 4, [FIGURE_ARENAS_USED] = 4),
                        "huge_pages=never, arenas=node");
}

static void the_users_word_and_the_machine_come_first(void **state)
{
    (void)state;
    heap_figures report = {{[FIGURE_CACHE_MAX_HITS] = 50, [FIGURE_PEAK] = 9 * MEGA}};
    assert_string_equal(listed((evidence){.report = &report, .held[OPTION_CACHE_TOTAL] = true}),
                        "cache_max=256M, cache_max=32M");
    sweep own = {0};
    string_list_add(&own.values[OPTION_CACHE_MAX], "9M");
    assert_string_equal(
        listed((evidence){.report = &report, .own = &own, .cache_total = 512 * MEGA}),
        "cache_max=9M, cache_total=16G, cache_total=2G");
}

static void without_a_report_every_kind_is_tried(void **state)
{
    (void)state;
    const char *all = listed((evidence){.has_huge_pages = true});
    static const char *const kinds[] = {"cache_max", "purge_delay", "huge_pages", "arenas", "numa"};
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        assert_non_null(strstr(all, kinds[i]));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_program_that_hardly_allocates_has_none),
        cmocka_unit_test(each_sign_of_lost_time_brings_its_own),
        cmocka_unit_test(fewer_arenas_are_tried_only_where_there_can_be_fewer),
        cmocka_unit_test(each_sign_of_spare_memory_brings_its_own),
        cmocka_unit_test(the_users_word_and_the_machine_come_first),
        cmocka_unit_test(without_a_report_every_kind_is_tried),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
