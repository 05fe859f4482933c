/* Requests of each kind, resizing, ownership, the shadow, the settings and the counts. */
#include <errno.h>

#include "arenas/base/policy.h"
#include "arenas/blocks/direct.h"
#include "src/heap/heap.h"
#include "src/heap/ownership.h"
#include "src/heap/resize.h"
#include "src/heap/trim.h"

#include "src/options/settings.h"
#include "src/report/stats.h"
#include "tests/faults/stamp.h"
#include "tests/support/stagger.h"
#include "tests/units/fixture.h"

static size_t usable(void *block)
{
    return ownership_usable_size(block, ownership_route(block));
}

static stats_totals totals(void)
{
    stats_totals self;
    stats_read_totals(&self);
    return self;
}

static void sizes_that_no_memory_can_hold_fail_without_wrapping(UNUSED void **state)
{
    void *block = heap_allocate(100);
    for (size_t below = 0; below <= 4 * MIB; below += 1 + below) {
        const size_t sizes[] = {SIZE_MAX - below, PTRDIFF_MAX - below};
        for (size_t i = 0; i < COUNT_OF(sizes); i++) {
            errno = 0;
            assert_null(heap_allocate(sizes[i]));
            assert_int_equal(errno, ENOMEM);
            assert_null(heap_allocate_zeroed(sizes[i]));
            assert_null(heap_allocate_aligned(4 * KIB, sizes[i]));
            assert_null(heap_allocate_aligned((size_t)1 << 62, sizes[i]));
            assert_null(heap_allocate_in_signal(sizes[i]));
            assert_null(resize_block(block, sizes[i]));
        }
    }
    heap_free(block);
}

static void a_resize_within_the_class_stays_in_place(UNUSED void **state)
{
    for (size_t size = 16; size <= 16 * KIB; size *= 2) {
        void *block = heap_allocate(size - size / 32);
        assert_ptr_equal(resize_block(block, usable(block)), block);
        assert_ptr_equal(resize_block(block, size - size / 16 + 1), block);
        heap_free(block);
    }
}

static void a_resize_keeps_the_contents_and_wastes_a_bounded_part(UNUSED void **state)
{
    uint64_t random = 1;
    size_t size = 1;
    void *block = heap_allocate(size);
    for (int turn = 0; turn < 300; turn++) {
        stamp(block, size, (unsigned char)turn);
        size_t wanted = random_size(&random, 26);
        block = resize_block(block, wanted);
        assert_true(is_stamped(block, smaller(size, wanted), (unsigned char)turn));
        assert_in_range(usable(block), wanted, 2 * wanted + 16);
        size = wanted;
    }
    heap_free(block);
}

static void a_block_shrinks_where_it_is_when_memory_has_run_out(UNUSED void **state)
{
    void *block = heap_allocate(8 * MIB);
    void *taken = NULL;
    refuse_system_call(SYS_mmap);
    for (void **next = NULL; (next = heap_allocate(12 * KIB)) != NULL; taken = next)
        *next = taken;
    assert_ptr_equal(resize_block(block, 12 * KIB), block);
    on_system_call = NULL;
    heap_free(block);
    while (taken != NULL) {
        void *next = *(void **)taken;
        heap_free(taken);
        taken = next;
    }
}

#if !defined(NODALLOC_BASELINE)
static void stock_a_superblock(arena *home)
{
    direct_free(home, direct_allocate(home, 64));
}

static void a_block_at_the_limit_grows_into_what_a_sibling_had_in_stock(UNUSED void **state)
{
    set_option("huge_pages", "never");
    arena *home = fresh_arena();
    char *block = direct_allocate(home, 21 * MIB);
    cache *own = thread_enter(FOR_UPKEEP);
    trim_all(own);
    thread_leave(own);
    stock_a_superblock(fresh_sibling(home));
    assert_true(arenas_have_in_stock(block + 21 * MIB));
    relaxed_store(&policy.memory_limit, committed() + 4 * MIB);
    assert_ptr_equal(resize_block(block, 21 * MIB + 512 * KIB), block);
}

static void a_stock_counts_as_purgeable(UNUSED void **state)
{
    arena *home = fresh_arena();
    uint64_t before = totals().free_resident;
    stock_a_superblock(home);
    assert_int_equal(totals().free_resident - before, UNIT_BYTES);
}
#endif

static void a_block_on_a_named_node_stays_there_as_it_grows(UNUSED void **state)
{
    heap_request request = {.size = 1};
    assert_int_equal(arena_of_node(0, &request.home), 0);
    void *block = heap_allocate_as(request);
    for (size_t size = 100; size < 100 * MIB; size *= 8) {
        block = resize_block(block, size);
        assert_int_equal(route_home(page_map_route(block)), request.home->number);
    }
    heap_free(block);
}

static void another_allocators_blocks_have_no_route(UNUSED void **state)
{
    for (size_t size = 1; size < 8 * MIB; size *= 4) {
        void *ours = heap_allocate(size);
        void *theirs = size % 8 == 0 ? valloc(size) : malloc(size);
        assert_int_not_equal(ownership_route(ours), 0);
        assert_int_equal(ownership_route(theirs), 0);
        heap_free(ours);
        free(theirs);
    }
}

static void free_shadow_twice(void *block)
{
    check_mark_free(block, SIZE_UNKNOWN);
    check_mark_free(block, SIZE_UNKNOWN);
}

static void free_shadow_as_99_bytes(void *block)
{
    check_mark_free(block, 99);
}

static void the_shadow_knows_each_neighbour_apart(UNUSED void **state)
{
    void *blocks[300];
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        blocks[i] = heap_allocate(16);
        assert_true(check_mark_live(blocks[i], i % 17));
    }
    assert_true(stops_with("double free", free_shadow_twice, blocks[7]));
    assert_true(stops_with("wrong size", free_shadow_as_99_bytes, blocks[7]));
    assert_true(stops_with("inside a block", check_is_live, (char *)blocks[7] + 8));
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        check_is_live(blocks[i]);
        check_mark_free(blocks[i], i % 17);
    }
    assert_true(stops_with("freed", check_is_live, blocks[7]));
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        heap_free(blocks[i]);
}

static void the_counts_tell_held_blocks_from_cached_ones(UNUSED void **state)
{
    uint64_t before = totals().allocated;
    void *blocks[200];
    uint64_t random = 1;
    size_t held = 0;
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        blocks[i] = heap_allocate(random_size(&random, 21));
        held += usable(blocks[i]) + stagger(blocks[i]);
        assert_int_equal(totals().allocated - before, held);
    }
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        heap_free(blocks[i]);
    stats_totals after = totals();
    assert_int_equal(after.allocated, before);
    assert_in_range(after.cached, 1, after.committed);
    assert_in_range(after.committed, 1, smaller(after.peak_committed, after.mapped));
}

static void a_refused_change_leaves_a_setting_as_it_was(UNUSED void **state)
{
    option_id changed = OPTION_COUNT;
    set_option("stats", "json");
    assert_int_equal(settings_change("stats", "lots", &changed), EINVAL);
    assert_int_equal(setting(OPTION_STATS), STATS_JSON);
    assert_int_equal(settings_change("check", "on", &changed), EBUSY);
    assert_int_equal(setting(OPTION_CHECK), 0);
    set_option("stats", "");
    assert_int_equal(setting(OPTION_STATS), STATS_OFF);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(sizes_that_no_memory_can_hold_fail_without_wrapping),
        TEST(a_resize_within_the_class_stays_in_place),
        TEST(a_resize_keeps_the_contents_and_wastes_a_bounded_part),
        TEST(a_block_shrinks_where_it_is_when_memory_has_run_out),
#if !defined(NODALLOC_BASELINE)
        TEST(a_block_at_the_limit_grows_into_what_a_sibling_had_in_stock),
        TEST(a_stock_counts_as_purgeable),
#endif
        TEST(a_block_on_a_named_node_stays_there_as_it_grows),
        TEST(another_allocators_blocks_have_no_route),
        TEST(the_shadow_knows_each_neighbour_apart),
        TEST(the_counts_tell_held_blocks_from_cached_ones),
        TEST(a_refused_change_leaves_a_setting_as_it_was),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
