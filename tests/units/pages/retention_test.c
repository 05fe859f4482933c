/* The page policy on traces. A model heap obeys it, with no pages behind it. */
#include "arenas/base/numbers.h"
#include "arenas/pages/retention.h"
#include "tests/support/cmocka.h"

#define UNUSED __attribute__((unused))

enum { TICK = 200 };

static reuse_history history;
static heap_figures heap;
static uint64_t now;
static bool renews;
static size_t faulted;

static int begin(UNUSED void **state)
{
    history = (reuse_history){0};
    heap = (heap_figures){.most = SIZE_MAX, .room = SIZE_MAX};
    now = 1000000;
    renews = false;
    retention_on_clock(&history, heap, renews, now);
    return 0;
}

static void obey(void)
{
    size_t bytes = retention_plan(&history, heap).bytes;
    heap.idle -= bytes;
    if (bytes != 0)
        retention_on_purge(&history, bytes, now);
}

static void take(size_t bytes)
{
    size_t fresh = excess(bytes, heap.idle);
    heap.idle -= bytes - fresh;
    heap.live += bytes;
    faulted += fresh;
    retention_on_idle(&history, heap.idle);
    retention_on_fresh(&history, fresh, now);
}

static void give(size_t bytes)
{
    heap.live -= bytes;
    heap.idle += bytes;
    retention_on_idle(&history, heap.idle);
    obey();
}

/* Returns the holes that were found to have lasted. */
static purge_plan wait(uint64_t milliseconds)
{
    purge_plan lasting = {0};
    for (uint64_t end = now + milliseconds; now < end;) {
        now += smaller(TICK, end - now);
        purge_plan plan = retention_on_clock(&history, heap, renews, now);
        lasting = plan.bytes != 0 ? plan : lasting;
        obey();
    }
    return lasting;
}

/* Returns how many of so many spikes took fresh pages. */
static unsigned spikes(unsigned count, size_t bytes, uint64_t pause)
{
    unsigned faulting = 0;
    for (; count > 0; count--) {
        wait(pause);
        faulted = 0;
        take(bytes);
        give(bytes);
        faulting += faulted != 0;
    }
    return faulting;
}

static void a_first_spike_goes_and_so_do_two_more_that_come_later(UNUSED void **state)
{
    for (int spike = 0; spike < 3; spike++) {
        spikes(1, 40 * MIB, 1000);
        assert_int_equal(heap.idle, 0);
    }
}

static void prompt_reuse_stays_whatever_its_amount(UNUSED void **state)
{
    for (size_t bytes = MIB; bytes <= 1024 * 1024 * MIB; bytes *= 32) {
        begin(NULL);
        assert_int_equal(spikes(3000, bytes, 20), 2);
    }
}

static void a_long_refill_that_began_promptly_earns_in_full(UNUSED void **state)
{
    spikes(1, 400 * MIB, 0);
    for (int part = 0; part < 100; part++) {
        wait(50);
        take(4 * MIB);
    }
    give(400 * MIB);
    assert_int_equal(heap.idle, 400 * MIB);
}

static void a_small_prompt_take_does_not_vouch_for_a_later_spike(UNUSED void **state)
{
    spikes(1, 40 * MIB, 0);
    take(16 * KIB);
    spikes(1, 40 * MIB, 1000);
    assert_in_range(heap.idle, 0, 32 * KIB);
}

static void slow_reuse_stays_from_the_third_refill(UNUSED void **state)
{
    for (uint64_t pause = 300; pause < REUSE_MS; pause += 1300) {
        begin(NULL);
        assert_int_equal(spikes(50, 24 * MIB, pause), 4);
    }
}

static void spikes_far_apart_earn_nothing(UNUSED void **state)
{
    assert_int_equal(spikes(20, 24 * MIB, REUSE_MS + 1000), 20);
    assert_int_equal(heap.idle, 0);
}

static void pages_go_when_the_reuse_ends(UNUSED void **state)
{
    spikes(10, 200 * MIB, 10);
    wait(REUSE_MS - TICK);
    assert_int_equal(heap.idle, 200 * MIB);
    wait(SLOT_MS + 2 * TICK);
    assert_int_equal(heap.idle, 0);
}

static void the_allowance_follows_a_swing_that_narrows(UNUSED void **state)
{
    spikes(10, 200 * MIB, 10);
    assert_int_equal(spikes(3000, 8 * MIB, 10), 0);
    assert_in_range(heap.idle, 8 * MIB, 16 * MIB);
}

static void what_has_come_to_stay_is_later_a_first_spike(UNUSED void **state)
{
    spikes(10, 200 * MIB, 10);
    take(200 * MIB);
    wait(2 * (uint64_t)REUSE_MS);
    give(200 * MIB);
    assert_int_equal(heap.idle, 0);
}

static void only_a_large_share_of_holes_is_worth_splitting(UNUSED void **state)
{
    const struct {
        size_t live, idle, by_splitting;
    } rows[] = {{100, 30, 0}, {100, 40, 8}, {1000, 240, 0}, {1000, 300, 50}, {4, 6, 5}};
    for (size_t i = 0; i < sizeof rows / sizeof *rows; i++) {
        heap.live = rows[i].live * MIB;
        heap.idle = rows[i].idle * MIB;
        assert_int_equal(retention_plan(&history, heap).by_splitting / MIB, rows[i].by_splitting);
    }
}

static void scattered_holes_go_once_they_have_lasted(UNUSED void **state)
{
    heap.live = 200 * MIB;
    heap.scattered = 20 * MIB;
    assert_int_equal(wait(REUSE_MS - TICK).bytes, 0);
    purge_plan few = wait(2 * (uint64_t)SLOT_MS);
    assert_int_equal(few.bytes, 20 * MIB);
    assert_int_equal(few.by_splitting, 0);
    heap.scattered = 120 * MIB;
    assert_int_equal(wait(3 * (uint64_t)REUSE_MS).by_splitting, 120 * MIB);
}

static void holes_that_keep_filling_never_last(UNUSED void **state)
{
    heap.live = 200 * MIB;
    for (int round = 0; round < 20; round++) {
        heap.scattered = round % 2 == 0 ? 120 * MIB : 0;
        assert_int_equal(wait(3000).bytes, 0);
    }
}

static void a_peak_spares_only_the_growing_heaps_earned_holes(UNUSED void **state)
{
    take(100 * MIB);
    spikes(3, 200 * MIB, 0);
    retention_on_peak(&history, 50 * MIB); /* as one change of sizes may cost */
    assert_int_equal(retention_plan_for_peak(&history, heap, 500 * MIB, true).bytes, 196 * MIB);
    retention_on_peak(&history, 60 * MIB);
    assert_int_equal(retention_plan_for_peak(&history, heap, 500 * MIB, false).bytes, 200 * MIB);
    assert_int_equal(retention_plan_for_peak(&history, heap, 500 * MIB, true).bytes, 150 * MIB);
    assert_int_equal(retention_plan_for_peak(&history, heap, 9 * MIB, false).bytes, 9 * MIB);
}

static void the_operator_and_a_limit_bound_what_stays(UNUSED void **state)
{
    heap.least = 10 * MIB;
    spikes(1, 100 * MIB, 0);
    assert_int_equal(heap.idle, 10 * MIB);
    heap.most = 30 * MIB;
    spikes(3, 100 * MIB, 0);
    assert_int_equal(heap.idle, 30 * MIB);
    heap.room = retention_room(128 * MIB, 44 * MIB);
    spikes(3, 100 * MIB, 0);
    assert_int_equal(heap.idle, 20 * MIB);
}

static void a_node_renews_its_pages_every_ten_seconds(UNUSED void **state)
{
    renews = true;
    assert_int_equal(spikes(3500, 100 * MIB, 10), 2 + 3);
}

static void a_child_earns_nothing_by_purging_what_it_inherits(UNUSED void **state)
{
    spikes(3, 100 * MIB, 0);
    retention_on_fork(&history, heap.idle);
    obey();
    spikes(1, 100 * MIB, 0);
    assert_int_equal(heap.idle, 0);
}

#define TEST(function) cmocka_unit_test_setup(function, begin)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_first_spike_goes_and_so_do_two_more_that_come_later),
        TEST(prompt_reuse_stays_whatever_its_amount),
        TEST(a_long_refill_that_began_promptly_earns_in_full),
        TEST(a_small_prompt_take_does_not_vouch_for_a_later_spike),
        TEST(slow_reuse_stays_from_the_third_refill),
        TEST(spikes_far_apart_earn_nothing),
        TEST(pages_go_when_the_reuse_ends),
        TEST(the_allowance_follows_a_swing_that_narrows),
        TEST(what_has_come_to_stay_is_later_a_first_spike),
        TEST(only_a_large_share_of_holes_is_worth_splitting),
        TEST(scattered_holes_go_once_they_have_lasted),
        TEST(holes_that_keep_filling_never_last),
        TEST(a_peak_spares_only_the_growing_heaps_earned_holes),
        TEST(the_operator_and_a_limit_bound_what_stays),
        TEST(a_node_renews_its_pages_every_ten_seconds),
        TEST(a_child_earns_nothing_by_purging_what_it_inherits),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
