#include "arenas/blocks/stagger.h"
#include "tests/units/fixture.h"

/* The model: the smallest class that holds the size. */
static size_class class_by_search(size_t size)
{
    for (size_class each = 1; each <= LAST_CLASS; each++) {
        if (class_shapes[each].size >= size)
            return each;
    }
    return LARGE_CLASS;
}

static void no_request_above_1_kib_wastes_more_than_15_percent(UNUSED void **state)
{
    for (size_t size = 1; class_of_request(size) != LARGE_CLASS; size++) {
        const class_shape *shape = &class_shapes[class_of_request(size)];
        size_t cost = (shape->superblock_bytes + CACHE_LINE) / shape->blocks;
        size_t in_glibc = round_up(size + sizeof(size_t), BLOCK_ALIGNMENT);
        if (EXTENDED && size > KIB)
            assert_in_range(cost, size, in_glibc * 115 / 100);
        else
            assert_in_range(shape->size, size, size + larger(size / 4, BLOCK_ALIGNMENT));
    }
    assert_int_equal(class_shapes[LAST_CLASS].size, LARGEST_CLASS_BYTES);
}

static void every_size_gets_the_smallest_class_that_holds_it(UNUSED void **state)
{
    for (size_t size = 0; size <= LARGEST_CLASS_BYTES + 100; size++)
        assert_int_equal(class_of_size(size), class_by_search(size));
}

static void sizes_past_32_bits_do_not_wrap_into_a_class(UNUSED void **state)
{
    uint64_t random = 1;
    for (int turn = 0; turn < 10000; turn++) {
        size_t high = (size_t)1 << (32 + random_below(&random, 32));
        assert_int_equal(class_of_size(high + random_size(&random, 21) - 1), LARGE_CLASS);
    }
    assert_int_equal(class_of_size(SIZE_MAX), LARGE_CLASS);
}

static void a_multiple_of_an_alignment_has_a_class_that_is_one_too(UNUSED void **state)
{
    for (size_t alignment = BLOCK_ALIGNMENT; alignment <= UNIT_BYTES; alignment *= 2) {
        for (size_t size = alignment; size <= LARGEST_CLASS_BYTES; size += alignment)
            assert_int_equal(class_shapes[class_of_size(size)].size % alignment, 0);
    }
}

static void superblocks_are_whole_units_and_waste_little(UNUSED void **state)
{
    for (size_class each = 1; each <= LAST_CLASS; each++) {
        const class_shape *shape = &class_shapes[each];
        assert_int_equal(shape->superblock_bytes % UNIT_BYTES, 0);
        assert_int_equal(shape->blocks, shape->superblock_bytes / shape->size);
        assert_in_range(shape->blocks, 1, MOST_BLOCKS);
        assert_in_range(shape->superblock_bytes % shape->size, 0, shape->superblock_bytes / 16);
    }
}

static void a_batch_is_a_bounded_power_of_two(UNUSED void **state)
{
    for (size_class each = 1; each <= LAST_CLASS; each++) {
        const class_shape *shape = &class_shapes[each];
        assert_in_range(shape->batch, 1, MOST_BATCH);
        assert_int_equal(shape->batch & (shape->batch - 1), 0);
        assert_true(shape->batch == 1 || shape->batch * shape->size <= BATCH_BYTES);
    }
}

static void the_reciprocal_gives_every_block_its_index(UNUSED void **state)
{
    for (size_class each = 1; each <= LAST_CLASS; each++) {
        const class_shape *shape = &class_shapes[each];
        for (size_t index = 0; index < shape->blocks; index++) {
            size_t last_start = index * shape->size + round_down(shape->stagger_mask, CACHE_LINE);
            assert_int_equal(class_block_index(shape, index * shape->size), index);
            assert_int_equal(class_block_index(shape, last_start), index);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(no_request_above_1_kib_wastes_more_than_15_percent),
        TEST(every_size_gets_the_smallest_class_that_holds_it),
        TEST(sizes_past_32_bits_do_not_wrap_into_a_class),
        TEST(a_multiple_of_an_alignment_has_a_class_that_is_one_too),
        TEST(superblocks_are_whole_units_and_waste_little),
        TEST(a_batch_is_a_bounded_power_of_two),
        TEST(the_reciprocal_gives_every_block_its_index),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
