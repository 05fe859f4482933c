/* The map never touches the addresses that it describes, so any will do. */
#include "tests/units/fixture.h"

static const void *at(uintptr_t address)
{
    return (const void *)address;
}

static void an_address_that_was_never_covered_has_no_route(UNUSED void **state)
{
    const uintptr_t addresses[] = {0, 16, (uintptr_t)1 << 47, (uintptr_t)1 << 56, UINTPTR_MAX};
    for (size_t i = 0; i < COUNT_OF(addresses); i++) {
        assert_int_equal(page_map_route(at(addresses[i])), 0);
        assert_int_equal(page_map_descriptor(at(addresses[i])), 0);
        assert_int_equal(page_map_quick_route(at(addresses[i])), 0);
    }
}

static void a_route_keeps_every_home_and_class(UNUSED void **state)
{
    for (uint32_t home = BOOT_ARENA; home < ARENA_LIMIT; home++) {
        for (size_class each = 0; each <= LAST_CLASS; each++) {
            route where = route_of(home, each);
            assert_true(where != 0 && route_home(where) == home && route_class(where) == each);
        }
    }
}

enum { TRIED_UNITS = 256 };

/* Each span straddles two windows. Several differ only in bits past the 48th, and one straddles the
 * end of the root's reach. */
static const uintptr_t span_middles[] = {
    5 * WINDOW_BYTES,
    ((uintptr_t)1 << 48) + 5 * WINDOW_BYTES,
    ((uintptr_t)1 << 52) + 5 * WINDOW_BYTES,
    ((uintptr_t)0x5a << 56) + 5 * WINDOW_BYTES,
    ROOT_WINDOWS *WINDOW_BYTES,
    0 - WINDOW_BYTES,
};

static uintptr_t address_in(size_t span, size_t unit)
{
    return span_middles[span] + (unit - TRIED_UNITS / 2) * UNIT_BYTES;
}

static void entries_match_a_flat_model(UNUSED void **state)
{
    static uint32_t model[COUNT_OF(span_middles)][TRIED_UNITS];
    uint64_t random = 1;
    page_map_note_growth(at(address_in(0, 0)));
    for (int turn = 0; turn < 500; turn++) {
        size_t span = random_below(&random, COUNT_OF(span_middles));
        size_t first = random_below(&random, TRIED_UNITS);
        size_t count = 1 + random_below(&random, TRIED_UNITS - first);
        uint32_t value = turn % 3 == 0 ? 0 : (uint32_t)random_next(&random);
        assert_true(page_map_cover(at(address_in(span, first)), count * UNIT_BYTES));
        page_map_set(at(address_in(span, first)), count * UNIT_BYTES, value, value * 3);
        for (size_t unit = first; unit < first + count; unit++)
            model[span][unit] = value;

        for (size_t i = 0; i < COUNT_OF(span_middles) * TRIED_UNITS; i++) {
            uint32_t expected = model[i / TRIED_UNITS][i % TRIED_UNITS];
            const void *address = at(address_in(i / TRIED_UNITS, i % TRIED_UNITS) +
                                     random_below(&random, UNIT_BYTES));
            assert_int_equal(page_map_route(address), expected);
            assert_int_equal(page_map_descriptor(address), expected * 3);
            if (page_map_in_root(address))
                assert_int_equal(page_map_quick_route(address), expected);
        }
    }
}

/* A flat map would take 512 GiB of address space. */
static void the_map_takes_address_space_only_for_windows_in_use(UNUSED void **state)
{
    assert_in_range(sizeof page_map, 0, 4 * MIB);
    uint64_t before = relaxed_load(&ledger.mapped);
    assert_true(page_map_cover(at(100 * WINDOW_BYTES), WINDOW_BYTES));
    assert_true(page_map_cover(at(30000 * WINDOW_BYTES), 1));
    assert_true(page_map_cover(at(30000 * WINDOW_BYTES + GIB), 1));
    assert_in_range(relaxed_load(&ledger.mapped) - before, 1, 2 * WINDOW_BYTES / 1000);
}

static void covering_fails_cleanly_without_memory(UNUSED void **state)
{
    refuse_system_call(SYS_mmap);
    assert_false(page_map_cover(at(200 * WINDOW_BYTES), 3 * WINDOW_BYTES));
    assert_int_equal(page_map_route(at(202 * WINDOW_BYTES)), 0);
    on_system_call = NULL;
    assert_true(page_map_cover(at(200 * WINDOW_BYTES), 3 * WINDOW_BYTES));
}

static void a_unused_leaf_covers_a_window_with_no_system_call(UNUSED void **state)
{
    page_map_leaf *leaf = page_map_take_leaf();
    refuse_system_call(SYS_mmap);
    page_map_cover_with(at(300 * WINDOW_BYTES), leaf);
    assert_ptr_equal(page_map_leaf_of(at(300 * WINDOW_BYTES)), leaf);
}

static uintptr_t contested;

static void cover_first(const volatile void *address, step_kind kind)
{
    (void)address;
    if (kind != STEP_UPDATE || page_map_leaf_of(at(contested)) != NULL)
        return;
    assert_true(page_map_cover(at(contested), 1));
    page_map_set(at(contested), 1, 77, 78);
}

static void the_loser_of_a_race_for_a_window_keeps_the_winners_entries(UNUSED void **state)
{
    const uintptr_t windows[] = {400 * WINDOW_BYTES, ((uintptr_t)1 << 55)};
    for (size_t i = 0; i < COUNT_OF(windows); i++) {
        contested = windows[i];
        page_map_leaf *loser = page_map_take_leaf();
        on_step = cover_first;
        page_map_cover_with(at(contested), loser);
        on_step = NULL;
        assert_int_equal(page_map_route(at(contested)), 77);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(an_address_that_was_never_covered_has_no_route),
        TEST(a_route_keeps_every_home_and_class),
        TEST(entries_match_a_flat_model),
        TEST(the_map_takes_address_space_only_for_windows_in_use),
        TEST(covering_fails_cleanly_without_memory),
        TEST(a_unused_leaf_covers_a_window_with_no_system_call),
        TEST(the_loser_of_a_race_for_a_window_keeps_the_winners_entries),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
