/* Large blocks, their mappings, and the calls beneath them. */
#include <errno.h>

#include "arenas/blocks/large.h"
#include "arenas/pages/purge.h"
#include "tests/faults/stamp.h"
#include "tests/units/fixture.h"

static size_t usable(const void *block)
{
    return large_usable(descriptor_of(block));
}

static void a_block_has_its_size_and_alignment(UNUSED void **state)
{
    arena *home = fresh_arena();
    uint64_t random = 1;
    for (int turn = 0; turn < 200; turn++) {
        size_t size = random_size(&random, 26);
        size_t alignment = (size_t)1 << random_below(&random, 27);
        large_kind kind = (large_kind)random_below(&random, LARGE_GROWING + 1);
        char *block = large_allocate(home, size, alignment, kind);
        assert_int_equal((uintptr_t)block % larger(alignment, 16), 0);
        assert_in_range(usable(block), size, size + CHUNK_BYTES);
        assert_int_equal(relaxed_load(&home->large_bytes), usable(block));
        assert_int_equal(page_map_route(block), route_of(home->number, LARGE_CLASS));
        assert_true(kind != LARGE_ZEROED || is_stamped(block, size, 0));
        stamp(block, usable(block), 1);
        large_free(descriptor_of(block));
        assert_int_equal(page_map_route(block), 0);
    }
    assert_int_equal(relaxed_load(&home->large_bytes), 0);
    assert_int_equal(relaxed_load(&ledger.mapped_blocks), 0);
}

static void sizes_past_32_bits_are_kept_whole(UNUSED void **state)
{
    size_t size = 4 * GIB + 100;
    char *block = large_allocate(fresh_arena(), size, 1, LARGE_PLAIN);
    if (block == NULL) {
        print_message("the kernel does not grant 4 GiB of address space\n");
        skip();
        return;
    }
    assert_in_range(usable(block), size, size + CHUNK_BYTES);
    block[size - 1] = 1;
    large_free(descriptor_of(block));
}

static void a_resize_keeps_the_contents_and_the_books(UNUSED void **state)
{
    arena *home = fresh_arena();
    uint64_t random = 1;
    for (size_t size = 2 * MIB; size <= 64 * MIB; size *= 32) {
        char *block = large_allocate(home, size, 1, LARGE_PLAIN);
        stamp(block, size, 1);
        size_t present = size;
        for (int turn = 0; turn < 50; turn++) {
            size_t wanted = 100 * KIB + random_below(&random, 2 * size);
            bool may_move = turn % 2 == 0;
            char *resized = large_resize(descriptor_of(block), wanted, may_move);
            assert_true(resized != NULL || wanted > present);
            assert_true(resized == NULL || resized == block || may_move);
            if (resized != NULL && resized != block)
                assert_int_equal(page_map_route(block), 0);
            block = resized != NULL ? resized : block;
            wanted = resized != NULL ? wanted : present;
            assert_true(is_stamped(block, smaller(present, wanted), 1));
            assert_in_range(usable(block), wanted, 2 * wanted + CHUNK_BYTES);
            assert_int_equal(relaxed_load(&home->large_bytes), usable(block));
            stamp(block, present = wanted, 1);
        }
        large_free(descriptor_of(block));
    }
}

static int require_no_route(long number, long start, long size, long third)
{
    (void)size;
    (void)third;
    if (number == SYS_munmap || number == SYS_mremap)
        assert_int_equal(page_map_route((const void *)start), 0);
    return 0;
}

static void the_page_map_is_cleared_before_a_mapping_moves_or_goes(UNUSED void **state)
{
    char *block = large_allocate(fresh_arena(), 40 * MIB, 1, LARGE_PLAIN);
    on_system_call = require_no_route;
    block = large_resize(descriptor_of(block), 400 * MIB, true);
    assert_int_not_equal(page_map_route(block), 0);
    large_free(descriptor_of(block));
    assert_false(system_is_mapped(block));
}

static void a_refused_remap_leaves_the_block_as_it_was(UNUSED void **state)
{
    char *block = large_allocate(fresh_arena(), 40 * MIB, 1, LARGE_PLAIN);
    size_t size = usable(block);
    uint64_t before = committed();
    refuse_system_call(SYS_mremap);
    assert_null(large_resize(descriptor_of(block), 80 * MIB, true));
    assert_int_equal(usable(block), size);
    assert_int_equal(committed(), before);
    large_free(descriptor_of(block));
}

static void headroom_is_a_fraction_and_cannot_overflow(UNUSED void **state)
{
    assert_in_range(large_with_headroom(MIB + 1, MIB), MIB + MIB / 16, 2 * MIB);
    assert_int_equal(large_with_headroom(8 * MIB, MIB), 8 * MIB);
    assert_int_equal(large_with_headroom(PTRDIFF_MAX, PTRDIFF_MAX - 1), PTRDIFF_MAX);
}

static void a_very_large_block_is_unmapped_however_often_it_comes(UNUSED void **state)
{
    arena *home = fresh_arena();
    for (int round = 0; round < 5; round++) {
        char *block = large_allocate(home, 40 * MIB, 1, LARGE_PLAIN);
        assert_true(system_is_mapped(block));
        large_free(descriptor_of(block));
        assert_false(system_is_mapped(block));
    }
}

static void an_aligned_mapping_leaves_no_slack_behind(UNUSED void **state)
{
    for (size_t alignment = 1; alignment <= GIB; alignment *= 8) {
        long before = status_kib("VmSize");
        char *start = system_map(NULL, 64 * KIB, alignment);
        assert_true(start != NULL && (uintptr_t)start % alignment == 0);
        assert_int_equal(status_kib("VmSize") - before, 64);
        assert_true(system_unmap(start, 64 * KIB));
    }
}

static void failed_system_calls_keep_errno(UNUSED void **state)
{
    void *unaligned = (void *)1;
    errno = EDOM;
    assert_null(system_map(NULL, (size_t)1 << 62, 1));
    assert_false(system_unmap(unaligned, MIB));
    assert_null(system_remap(unaligned, MIB, 2 * MIB, true));
    assert_false(system_discard(unaligned, MIB));
    system_advise_huge(unaligned, MIB, true);
    assert_int_equal(errno, EDOM);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_block_has_its_size_and_alignment),
        TEST(sizes_past_32_bits_are_kept_whole),
        TEST(a_resize_keeps_the_contents_and_the_books),
        TEST(the_page_map_is_cleared_before_a_mapping_moves_or_goes),
        TEST(a_refused_remap_leaves_the_block_as_it_was),
        TEST(headroom_is_a_fraction_and_cannot_overflow),
        TEST(a_very_large_block_is_unmapped_however_often_it_comes),
        TEST(an_aligned_mapping_leaves_no_slack_behind),
        TEST(failed_system_calls_keep_errno),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
