/* Equal buffers start in different sets of the CPU's cache, and that costs little memory. */
#include <malloc.h>

#include "tests/limits/measure.h"

enum { COLUMNS = 64, LINE = 64, SETS = 64, WAYS = 8 };

static void *by_realloc(size_t size)
{
    void *block = NULL;
    for (size_t part = 8; part >= 1; part /= 2)
        block = realloc(block, size / part);
    return block;
}

static void *column(size_t size, int way)
{
    return way == 0   ? malloc(size)
           : way == 1 ? calloc(1, size)
           : way == 2 ? memalign(LINE, size)
                      : by_realloc(size);
}

/* Places are random, so a set may get a few more than it has ways. */
static void columns_spread_over_the_sets(void)
{
    size_t size = size_from("SIZE");
    for (size_t i = 0; getenv("LATE") != NULL && i < 1000; i++)
        REQUIRE(malloc(size) != NULL);
    for (int way = 0; way < 4; way++) {
        void *columns[COLUMNS];
        size_t in_set[SETS] = {0}, overflow = 0;
        for (size_t i = 0; i < COLUMNS; i++) {
            REQUIRE((columns[i] = column(size, way)) != NULL);
            REQUIRE(malloc_usable_size(columns[i]) >= size);
            overflow += ++in_set[(uintptr_t)columns[i] / LINE % SETS] > WAYS;
        }
        REQUIRE_AT_MOST(overflow, COLUMNS / 4);
        for (size_t i = 0; i < COLUMNS; i++)
            free(columns[i]);
    }
}

static void many_buffers_take_at_most_15_percent_more(void)
{
    size_t size = size_from("SIZE");
    size_t before = resident(), total = 0;
    for (; total < 64 * MIB; total += size)
        memset(column(size, getenv("ZEROED") != NULL), 1, size);
    /* Huge pages make all of a block's class resident, and the end of the last of them. */
    REQUIRE_AT_MOST(resident_above(before), total / 100 * 115 + 2 * MIB);
}

/* Caches and stores hold blocks as they were freed, at any offset. */
static void staggered_blocks_serve_aligned_requests(void)
{
    uint64_t random = 1;
    void *held[32] = {0};
    for (int turn = 0; turn < 200000; turn++) {
        void **slot = &held[random_below(&random, COUNT_OF(held))];
        size_t alignment = (size_t)16 << random_below(&random, 12);
        size_t size = 3 * KIB + random_size(&random, 17);
        free(*slot);
        *slot = turn % 2 == 0 ? memalign(alignment, size) : malloc(size);
        REQUIRE(*slot != NULL && (turn % 2 != 0 || (uintptr_t)*slot % alignment == 0));
        REQUIRE(malloc_usable_size(*slot) >= size);
    }
}

int main(int argc, char **argv)
{
    (void)argc;
    static const test_case cases[] = {
        CASE(columns_spread_over_the_sets,
             "SIZE=4000|SIZE=4K|SIZE=6K|SIZE=8K|SIZE=16K|SIZE=20000|SIZE=32K|SIZE=64K|SIZE=100000|"
             "SIZE=128K|SIZE=256K|SIZE=1M|SIZE=4M|SIZE=32M|SIZE=64M|"
             "SIZE=4K,LATE=1|SIZE=8K,LATE=1|SIZE=12K,LATE=1|SIZE=32K,LATE=1|SIZE=128K,LATE=1"),
        CASE(many_buffers_take_at_most_15_percent_more,
             "SIZE=4K|SIZE=8K|SIZE=16K|SIZE=64K|SIZE=128K|SIZE=128K,ZEROED=1|SIZE=256K|SIZE=4M"),
        CASE(staggered_blocks_serve_aligned_requests, "|NODALLOC_CACHE_MAX=0|NODALLOC_CHECK=on"),
    };
    return run_cases(cases, COUNT_OF(cases), argv);
}
