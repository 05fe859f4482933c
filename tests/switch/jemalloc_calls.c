/* mallocx and its kin, as jemalloc's manual describes them. */
#include <jemalloc/jemalloc.h>

#include "tests/switch/blocks.h"

static void blocks_mix_with_malloc_and_free(void)
{
    FOR_EACH_SIZE(size)
    {
        void *block = malloc(size);
        REQUIRE(sallocx(block, 0) == malloc_usable_size(block));
        REQUIRE(nallocx(size, 0) >= size && nallocx(size, 0) <= sallocx(block, 0));
        sdallocx(block, nallocx(size, 0), 0);
        sdallocx(malloc(size), size, 0);
        dallocx(calloc(1, size), MALLOCX_TCACHE_NONE);
        free(realloc(mallocx(size, MALLOCX_ARENA(0) | MALLOCX_TCACHE_NONE), 2 * size));
    }
}

static void nallocx_is_exact_for_small_blocks(void)
{
    for (size_t size = 1; size <= 3584; size += 7) {
        for (int log = 0; log <= 12; log += 3) {
            void *block = mallocx(size, MALLOCX_LG_ALIGN(log));
            REQUIRE(sallocx(block, 0) == nallocx(size, MALLOCX_LG_ALIGN(log)));
            dallocx(block, 0);
        }
    }
}

/* Larger blocks start at an offset that differs from one to the next. */
static void no_block_has_less_than_nallocx_says(void)
{
    void *blocks[100];
    for (size_t size = 3500; size < 1200 * KIB; size += size / 16 + 1) {
        for (size_t i = 0; i < COUNT_OF(blocks); i++) {
            blocks[i] = i % 2 == 0 ? malloc(size) : rallocx(malloc(size / 2), size, 0);
            REQUIRE(sallocx(blocks[i], 0) >= nallocx(size, 0));
            if (size > 64 * KIB && i >= 4)
                dallocx(blocks[i], 0);
        }
        for (size_t i = 0; i < (size > 64 * KIB ? 4 : COUNT_OF(blocks)); i++)
            free(blocks[i]);
    }
}

static void alignment_and_zero_cover_the_real_size(void)
{
    FOR_EACH_SIZE(size)
    {
        for (int log = 0; log <= 24; log += size < MIB ? 3 : 12) {
            int flags = MALLOCX_LG_ALIGN(log);
            dallocx(fill(mallocx(size, flags), 0xee), flags);
            void *block = mallocx(size, flags | MALLOCX_ZERO);
            REQUIRE(is_aligned(block, (size_t)1 << log));
            REQUIRE(sallocx(block, 0) >= nallocx(size, flags) && nallocx(size, flags) >= size);
            REQUIRE(filled(block, 0, sallocx(block, 0)));
            sdallocx(block, size, flags);
        }
    }
}

static void rallocx_keeps_contents_and_alignment_and_zeroes_growth(void)
{
    for (int log = 0; log <= 18; log += 6) {
        int flags = MALLOCX_LG_ALIGN(log);
        char *block = fill(malloc(1), 1);
        FOR_EACH_SIZE(size)
        {
            size_t before = sallocx(block, 0);
            soil(size);
            block = rallocx(block, size, flags | MALLOCX_ZERO);
            REQUIRE(is_aligned(block, (size_t)1 << log));
            size_t after = sallocx(block, 0);
            REQUIRE(after >= nallocx(size, flags) &&
                    filled(block, 1, size < before ? size : before));
            REQUIRE(after <= before || filled(block + before, 0, after - before));
            fill(block, 1);
        }
        for (size_t size = 8 * MIB; size > 0; size /= 3) {
            block = rallocx(block, size, flags);
            REQUIRE(is_aligned(block, (size_t)1 << log) && filled(block, 1, size));
        }
        free(block);
    }
}

static void a_zeroed_block_stays_zero_as_it_shrinks_and_grows(void)
{
    for (int log = 0; log <= 8; log += 8) {
        int flags = MALLOCX_LG_ALIGN(log) | MALLOCX_ZERO;
        for (size_t size = 3000; size < 300 * KIB; size += size / 8) {
            char *block = mallocx(3 * size, flags);
            soil(size);
            block = rallocx(block, size, flags);
            REQUIRE(block != NULL && filled(block, 0, sallocx(block, 0)));
            block = rallocx(block, size + size / 2, flags);
            REQUIRE(block != NULL && filled(block, 0, sallocx(block, 0)));
            dallocx(block, 0);
        }
    }
}

static void what_a_zeroed_block_drops_comes_back_as_zeros(void)
{
    for (size_t size = 100; size < 48 * KIB; size += size / 8) {
        char *block = rallocx(fill(mallocx(size, 0), 1), size * 2 / 3, MALLOCX_ZERO);
        size_t kept = nallocx(size * 2 / 3, 0);
        block = rallocx(block, size, MALLOCX_ZERO);
        REQUIRE(filled(block, 1, kept) && filled(block + kept, 0, size - kept));
        dallocx(block, 0);
    }
}

static void xallocx_never_moves_a_block(void)
{
    FOR_EACH_SIZE(size)
    {
        char *block = fill(malloc(size), 1);
        size_t before = sallocx(block, 0);
        REQUIRE(xallocx(block, before, 0, 0) == before);
        REQUIRE(xallocx(block, IMPOSSIBLE_SIZE, 0, 0) == before);
        /* jemalloc 5.3 returns the old size if it finds room for the block but not the extra. */
        size_t after = xallocx(block, before + 1, under_nodalloc() ? size : 0, MALLOCX_ZERO);
        REQUIRE(after == sallocx(block, 0) && after >= before);
        REQUIRE(filled(block, 1, before) && filled(block + before, 0, after - before));
        REQUIRE(xallocx(block, size, SIZE_MAX - size, 0) >= size);
        sdallocx(block, sallocx(block, 0), 0);
    }
}

/* What one block gives up may be unmapped at once, depending on its address. So several try. */
static void xallocx_gives_pages_up_and_takes_them_again(void)
{
    char *blocks[32];
    size_t count = 0;
    for (size_t grown = 0; grown < 4 * MIB; count++) {
        REQUIRE(count < COUNT_OF(blocks));
        char *block = blocks[count] = fill(malloc(8 * MIB), 1);
        size_t shrunk = xallocx(block, 2 * MIB, 0, 0);
        REQUIRE(shrunk >= 2 * MIB && shrunk < 3 * MIB);
        grown = xallocx(block, 4 * MIB, 0, MALLOCX_ZERO);
        REQUIRE(filled(block, 1, shrunk) && filled(block + shrunk, 0, grown - shrunk));
    }
    while (count > 0)
        free(blocks[--count]);
}

static void impossible_requests_fail_and_lose_nothing(void)
{
    REQUIRE(nallocx(IMPOSSIBLE_SIZE, 0) == 0 && nallocx(1, MALLOCX_LG_ALIGN(63)) == 0);
    REQUIRE(mallocx(IMPOSSIBLE_SIZE, 0) == NULL && mallocx(IMPOSSIBLE_SIZE, MALLOCX_ZERO) == NULL);
    REQUIRE(mallocx(1, MALLOCX_LG_ALIGN(63)) == NULL);
    void *block = new_filled(100, 1);
    static const int flags[] = {0, MALLOCX_ZERO, MALLOCX_LG_ALIGN(12)};
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        REQUIRE(rallocx(block, IMPOSSIBLE_SIZE, flags[i]) == NULL);
        REQUIRE(rallocx(block, (size_t)1 << 60, flags[i]) == NULL);
    }
    REQUIRE(filled(block, 1, 100));
    free(block);
}

static void large_zeroed_blocks_stay_untouched(void)
{
    long before = status_kib("VmRSS");
    void *block = rallocx(mallocx(64 * MIB, MALLOCX_ZERO), 64 * MIB, MALLOCX_ZERO);
    void *grown = rallocx(malloc(100), 64 * MIB, MALLOCX_ZERO);
    REQUIRE(block != NULL && grown != NULL && status_kib("VmRSS") < before + 16 * 1024);
    free(block);
    free(grown);
}

/* A program may go by nallocx and never ask sallocx. Each step is a share of the size, in 64ths. */
static void growth_past_nallocx_is_zero_whatever_came_before(void)
{
    static const size_t steps[] = {65, 60, 66, 80, 70, 79, 200, 120, 190, 400};
    FOR_EACH_SIZE(size)
    {
        for (size_t plain_steps = 0; plain_steps < 6 && size < 2 * MIB; plain_steps++) {
            soil(size);
            soil(size + size / 4);
            size_t held = nallocx(size, 0);
            char *block = memset(mallocx(size, 0), 1, held);
            for (size_t i = 0; i < COUNT_OF(steps); i++) {
                size_t wanted = nallocx(size * steps[i] / 64 + 1, 0);
                block = rallocx(block, wanted, i < plain_steps ? 0 : MALLOCX_ZERO);
                REQUIRE(i < plain_steps || wanted <= held ||
                        filled(block + held, 0, wanted - held));
                memset(block, 1, held = wanted);
            }
            dallocx(block, 0);
        }
    }
}

int main(void)
{
    RUN_CASE(large_zeroed_blocks_stay_untouched);
    RUN_CASE(xallocx_gives_pages_up_and_takes_them_again);
    RUN_CASE(blocks_mix_with_malloc_and_free);
    RUN_CASE(nallocx_is_exact_for_small_blocks);
    RUN_CASE(no_block_has_less_than_nallocx_says);
    RUN_CASE(alignment_and_zero_cover_the_real_size);
    RUN_CASE(rallocx_keeps_contents_and_alignment_and_zeroes_growth);
    RUN_CASE(a_zeroed_block_stays_zero_as_it_shrinks_and_grows);
    RUN_CASE(what_a_zeroed_block_drops_comes_back_as_zeros);
    RUN_CASE(growth_past_nallocx_is_zero_whatever_came_before);
    RUN_CASE(xallocx_never_moves_a_block);
    RUN_CASE(impossible_requests_fail_and_lose_nothing);
}
