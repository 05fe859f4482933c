/* What calls other than malloc and free cost, in memory and in system calls. */
#include <malloc.h>
#include <sys/resource.h>

#include "tests/limits/workload.h"

static void a_block_that_is_shrunk_to_fit_takes_its_new_size(void)
{
    for (size_t room = 256; room <= 4 * MIB; room *= 2) {
        for (size_t size = room / 16 * 9; size < room / 8 * 7; size += room / 16) {
            char *block = realloc(new_filled(room, 1), size);
            REQUIRE(block != NULL && filled(block, 1, size));
            REQUIRE_AT_MOST(malloc_usable_size(block),
                            size + size / 4 + (size > 64 * KIB) * 16 * KIB);
            free(block);
        }
    }
}

/* It drops the oldest values, fills their room with records, and evicts every other value. */
static void a_freed_block_is_found_before_a_call_fails(void)
{
    enum { OLDEST = 20 };
    static void *values[40000];
    size_t size = size_from("SIZE");
    struct rlimit limit = {(size_t)status_kib("VmSize") * KIB + 64 * MIB, RLIM_INFINITY};
    REQUIRE(setrlimit(RLIMIT_AS, &limit) == 0);
    size_t count = 0;
    while (count < COUNT_OF(values) && (values[count] = malloc(size)) != NULL)
        count++;
    REQUIRE(count > 2 * (size_t)OLDEST && count < COUNT_OF(values));
    for (size_t i = 0; i < OLDEST; i++)
        free(values[i]);
    while (malloc(100) != NULL) {
    }
    size_t evicted = 0;
    for (size_t i = OLDEST; i < count; i += 2, evicted++)
        free(values[i]);
    size_t later = size_from("LATER");
    size_t stored = 0;
    while (stored < evicted &&
           (getenv("ZEROED") != NULL ? calloc(1, later) : malloc(later)) != NULL)
        stored++;
    REQUIRE_AT_MOST(evicted * 9 / 10, stored);
}

static void a_trim_after_each_small_request_gives_nothing_up(void)
{
    uint64_t purged = 0;
    uint64_t fills = 0;
    for (int request = 0; request < 100; request++) {
        if (request == 20) {
            purged = statistic("memory.purged");
            fills = arena_sum("fills");
        }
        for (size_t size = 24; size < 1000; size += 24)
            cycle(size, 1, 1);
        malloc_trim(0);
    }
    REQUIRE_AT_MOST(statistic("memory.purged") - purged, 256 * KIB);
    REQUIRE_AT_MOST(arena_sum("fills") - fills, 200);
}

/* At first the heap ends just behind the block. */
static void a_block_that_is_doubled_again_and_again_stays_in_place(void)
{
    size_t size = size_from("SIZE");
    size_t moves = 0;
    for (int round = 0; round < 100; round++) {
        char *block = malloc(size);
        volatile uintptr_t before = (uintptr_t)block;
        block = realloc(block, 2 * size);
        REQUIRE(before != 0 && block != NULL);
        moves += (uintptr_t)block != before;
        free(block);
    }
    REQUIRE_AT_MOST(moves, 10);
}

int main(int argc, char **argv)
{
    (void)argc;
    static const test_case cases[] = {
        CASE(a_block_that_is_shrunk_to_fit_takes_its_new_size, ""),
        CASE(a_freed_block_is_found_before_a_call_fails,
             "SIZE=8000,LATER=8000|SIZE=4K,LATER=4K|SIZE=8000,LATER=5000|SIZE=100K,LATER=100K|"
             "SIZE=100K,LATER=100K,ZEROED=1|SIZE=300K,LATER=300K"),
        CASE(a_trim_after_each_small_request_gives_nothing_up, ""),
        CASE(a_block_that_is_doubled_again_and_again_stays_in_place, "SIZE=2M|SIZE=4M|SIZE=9M"),
    };
    return run_cases(cases, COUNT_OF(cases), argv);
}
