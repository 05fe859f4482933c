/* How much free memory stays: through the real slow paths, on a clock that the test moves. */
#include <stdio.h>
#include <sys/mman.h>

#include "arenas/base/policy.h"
#include "src/heap/heap.h"
#include "src/heap/shrink.h"
#include "src/heap/trim.h"
#include "src/heap/upkeep.h"
#include "tests/units/fixture.h"

enum { BLOCK_BYTES = 2 << 20, MOST_BLOCKS_HELD = 1024 };

typedef struct {
    void *blocks[MOST_BLOCKS_HELD];
    size_t count;
} holding;

static void take(holding *self, size_t bytes)
{
    for (; bytes != 0; bytes -= BLOCK_BYTES)
        self->blocks[self->count++] =
            heap_allocate(BLOCK_BYTES - UNIT_BYTES + 1); /* with room to be staggered */
}

static void give(holding *self)
{
    while (self->count != 0)
        heap_free(self->blocks[--self->count]);
}

/* In the heaps, and in the arena's stock. */
static size_t kept(void)
{
    return purge_pending() + held_run_bytes(&this_thread.pinned->pages.stock);
}

/* Returns what stays. */
static size_t spike(size_t bytes)
{
    holding each = {.count = 0};
    take(&each, bytes);
    give(&each);
    return kept();
}

static void pass_time(uint64_t milliseconds)
{
    advance_clock(milliseconds);
    upkeep_finish(clock_now());
}

static int start_afresh(void **state)
{
    reset_fixture(state);
    trim_all(NULL);
    pass_time(3600000);
    pass_time(3600000);
    this_thread.pinned = fresh_arena();
    page_source_note_freed(&this_thread.pinned->pages, BLOCK_BYTES);
    pass_time(TICK_MS);
    if (this_thread.own != NULL)
        thread_move(this_thread.own, this_thread.pinned);
    return 0;
}

static void a_first_spike_goes_in_the_frees_and_a_second_stays(UNUSED void **state)
{
    assert_int_equal(spike(32 * MIB), 0);
    assert_int_equal(spike(32 * MIB), 32 * MIB);
    uint64_t purged = purge_total();
    assert_int_equal(spike(32 * MIB), 32 * MIB);
    assert_int_equal(purge_total(), purged);
}

static void what_was_earned_goes_when_it_lies_unused(UNUSED void **state)
{
    spike(32 * MIB);
    spike(32 * MIB);
    pass_time(1000);
    pass_time(REUSE_MS - 2000);
    assert_int_equal(kept(), 32 * MIB);
    pass_time(2 * (uint64_t)SLOT_MS);
    assert_int_equal(kept(), 0);
}

static void with_the_background_thread_or_a_delay_free_purges_nothing(UNUSED void **state)
{
    relaxed_store(&policy.background, 1);
    assert_int_equal(spike(200 * MIB), 200 * MIB);
    pass_time(2 * (uint64_t)TICK_MS); /* the first is left to the arena's own threads */
    assert_int_equal(kept(), 0);
    relaxed_store(&policy.background, 0);
    set_option("purge_delay", "1s");
    assert_int_equal(spike(300 * MIB), 300 * MIB);
}

static void less_stays_as_a_groups_limit_nears(UNUSED void **state)
{
    relaxed_store(&policy.group_limit, 300 * MIB);
    spike(40 * MIB);
    assert_int_equal(spike(40 * MIB), 40 * MIB);
    static holding live;
    take(&live, 230 * MIB);
    spike(40 * MIB);
    assert_in_range(spike(40 * MIB), 0, (300 - 230) * MIB / 4);
    give(&live);
}

static void idle_pages_go_before_a_mapping_or_another_heap_sets_a_peak(UNUSED void **state)
{
    for (int in_another_heap = 0; in_another_heap < 2; in_another_heap++) {
        start_afresh(NULL);
        spike(48 * MIB);
        assert_int_equal(spike(48 * MIB), 48 * MIB);
        uint64_t before = committed();
        holding next = {.count = 0};
        if (in_another_heap) {
            this_thread.pinned = fresh_arena();
            take(&next, 48 * MIB);
        } else {
            next.blocks[next.count++] = heap_allocate(48 * MIB);
        }
        assert_in_range(committed(), 48 * MIB, before + before / 10);
        give(&next);
    }
}

/* Gives the thread a heap of its own that belongs to a node, as on a machine with several. */
static page_heap *move_to_a_node(void)
{
    this_thread.pinned = fresh_arena();
    this_thread.pinned->pages.heap->node = 1;
    return this_thread.pinned->pages.heap;
}

static size_t ledger_updates;

static void count_ledger_updates(const volatile void *address, step_kind kind)
{
    ledger_updates += kind != STEP_LOAD && (uintptr_t)address - (uintptr_t)&ledger < CACHE_LINE;
}

static void a_node_that_purges_and_refills_leaves_the_ledger_alone(UNUSED void **state)
{
    static holding live;
    set_option("purge_delay", "0");
    move_to_a_node();
    take(&live, GIB);
    spike(BLOCK_BYTES);
    pass_time(TICK_MS);
    uint64_t purged = purge_total();
    on_step = count_ledger_updates;
    for (int round = 0; round < 100; round++) {
        heap_free(live.blocks[100]);
        take(&live, BLOCK_BYTES);
        live.blocks[100] = live.blocks[--live.count];
    }
    on_step = NULL;
    assert_int_equal(purge_total() - purged, 100 * BLOCK_BYTES);
    assert_int_equal(ledger_updates, 0);
    give(&live);
}

static void a_limit_that_is_set_later_is_exact_on_a_node(UNUSED void **state)
{
    static holding live;
    page_heap *heap = move_to_a_node();
    take(&live, GIB);
    while (relaxed_load(&heap->retention.unbooked) == 0)
        take(&live, BLOCK_BYTES);
    int64_t unbooked = relaxed_load(&heap->retention.unbooked);
    assert_in_range(unbooked, 1, committed() / 32);
    uint64_t limit = committed() + (uint64_t)unbooked + 9 * MIB;
    char text[32];
    snprintf(text, sizeof text, "%llu", (unsigned long long)limit);
    set_option("memory_limit", text);
    take(&live, 8 * MIB);
    assert_non_null(live.blocks[live.count - 1]);
    assert_null(heap_allocate(BLOCK_BYTES));
    give(&live);
}

static void kept_chunks_are_booked_before_they_become_a_mapping(UNUSED void **state)
{
    static holding live;
    page_heap *heap = move_to_a_node();
    set_option("purge_delay", "never");
    take(&live, 512 * MIB);
    while (relaxed_load(&heap->retention.unbooked) == 0)
        take(&live, BLOCK_BYTES);
    give(&live);
    relaxed_store(&policy.no_mappings, true);
    void *block = heap_allocate(500 * MIB);
    relaxed_store(&policy.no_mappings, false);
    assert_int_equal(relaxed_load(&heap->retention.unbooked), 0);
    heap_free(block);
}

static void a_node_renews_the_pages_that_it_keeps_reusing(UNUSED void **state)
{
    move_to_a_node();
    pass_time(TICK_MS);
    spike(32 * MIB);
    spike(32 * MIB);
    uint64_t purged = purge_total();
    for (int tick = 0; tick < 15000 / TICK_MS; tick++) {
        holding each = {.count = 0};
        take(&each, 32 * MIB);
        pass_time(TICK_MS);
        give(&each);
    }
    assert_int_equal(purge_total() - purged, 32 * MIB);
}

static void idle_pages_go_before_a_peak_among_many_heaps(UNUSED void **state)
{
    for (int heap = 0; heap < 24; heap++)
        fresh_arena();
    idle_pages_go_before_a_mapping_or_another_heap_sets_a_peak(state);
}

/* As the superblocks are that a sweep has found sparse. */
static void short_holes_go_once_purged_runs_join_them(UNUSED void **state)
{
    enum { RUNS = 512 };
    static page_run runs[RUNS];
    page_source *source = &this_thread.pinned->pages;
    static holding live; /* beside which the holes are few */
    take(&live, 12 * MIB);
    for (size_t i = 0; i < RUNS; i++) {
        page_request request = {.size = UNIT_BYTES, .alignment = 1};
        assert_true(page_source_take_any(source, &request, &runs[i]));
    }
    shrink_step(0);
    for (size_t i = 0; i < RUNS; i += 2)
        page_source_give(source, runs[i]);
    shrink_step(0);
    assert_in_range(kept(), 3 * MIB, 4 * MIB);
    for (size_t i = 1; i < RUNS; i += 2) {
        page_source_give_purged(source, runs[i], 0);
        if (shrink_is_due())
            shrink_step(0);
    }
    assert_in_range(kept(), 0, 16 * MIB / 8); /* a step of what was live */
    give(&live);
}

static size_t purged_meanwhile;

static int sweep_meanwhile(long number, UNUSED long start, UNUSED long size, long advice)
{
    if (number == SYS_madvise && advice == MADV_DONTNEED) {
        on_system_call = NULL;
        sweep other = {.effort = INT64_MAX, .reach = PURGE_HOLES, .freed_by = UINT64_MAX};
        purged_meanwhile = purge_heap(&other, this_thread.pinned->pages.heap, SIZE_MAX);
    }
    return 0;
}

/* The first may stop there for good, as it does in a child that another thread forks. */
static void a_sweep_that_is_under_way_hides_no_pages_from_another(UNUSED void **state)
{
    spike(32 * MIB);
    assert_int_equal(spike(32 * MIB), 32 * MIB);
    on_system_call = sweep_meanwhile;
    pass_time(2 * (uint64_t)REUSE_MS);
    assert_int_equal(purged_meanwhile, 32 * MIB - bytes_of(SPAN_UNITS));
}

static size_t discards;

static int count_discards(long number, UNUSED long start, UNUSED long size, UNUSED long advice)
{
    discards += number == SYS_madvise;
    return 0;
}

static void one_request_purges_a_bounded_number_of_holes(UNUSED void **state)
{
    enum { BLOCKS = 20000 };
    static void *blocks[BLOCKS];
    set_option("purge_delay", "1s");
    for (size_t i = 0; i < BLOCKS; i++)
        blocks[i] = heap_allocate(64 * KIB);
    for (size_t i = 0; i < BLOCKS; i += 2)
        heap_free(blocks[i]);
    advance_clock(5000);
    on_system_call = count_discards;
    for (int call = 0; call < 5000; call++) {
        discards = 0;
        advance_clock(4);
        for (int i = 0; i < 100; i++) /* one request */
            heap_free(heap_allocate(64));
        assert_in_range(discards, 0, 300);
    }
    assert_in_range(kept(), 0, 4 * MIB);
    for (size_t i = 1; i < BLOCKS; i += 2)
        heap_free(blocks[i]);
}

#define POLICY_TEST(function) cmocka_unit_test_setup(function, start_afresh)

int main(void)
{
    const struct CMUnitTest tests[] = {
        POLICY_TEST(short_holes_go_once_purged_runs_join_them),
        POLICY_TEST(a_first_spike_goes_in_the_frees_and_a_second_stays),
        POLICY_TEST(what_was_earned_goes_when_it_lies_unused),
        POLICY_TEST(with_the_background_thread_or_a_delay_free_purges_nothing),
        POLICY_TEST(less_stays_as_a_groups_limit_nears),
        POLICY_TEST(idle_pages_go_before_a_mapping_or_another_heap_sets_a_peak),
        POLICY_TEST(one_request_purges_a_bounded_number_of_holes),
        POLICY_TEST(a_sweep_that_is_under_way_hides_no_pages_from_another),
        POLICY_TEST(a_node_that_purges_and_refills_leaves_the_ledger_alone),
        POLICY_TEST(a_limit_that_is_set_later_is_exact_on_a_node),
        POLICY_TEST(kept_chunks_are_booked_before_they_become_a_mapping),
        POLICY_TEST(a_node_renews_the_pages_that_it_keeps_reusing),
        POLICY_TEST(idle_pages_go_before_a_peak_among_many_heaps),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
