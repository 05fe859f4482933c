/* MEMORY_LIMIT, and the kernel's own limits: address space, commit charge, locked memory. */
#include <errno.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include "tests/limits/workload.h"

#define LIMIT (64 * MIB)

/* Blocks linked by their first words. */
typedef struct {
    void **newest;
    size_t bytes;
} chain;

static chain allocate_until_refused(size_t size)
{
    chain self = {0};
    errno = 0;
    for (void **block = NULL; (block = malloc(size)) != NULL; self.bytes += size) {
        REQUIRE_AT_MOST(self.bytes, 8 * LIMIT);
        memset(block, 1, size);
        *block = self.newest;
        self.newest = block;
    }
    REQUIRE(errno == ENOMEM);
    return self;
}

static void free_chain(chain self)
{
    while (self.newest != NULL) {
        void **block = self.newest;
        self.newest = *block;
        free(block);
    }
}

/* Each size finds again the space that the one before it freed. */
static void require_most_at_every_size(size_t room)
{
    const size_t sizes[] = {64, room * 3 / 4, 4 * KIB, 2 * MIB, 256, 256 * KIB, room * 3 / 4, 64};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        chain all = allocate_until_refused(sizes[i]);
        free_chain(all);
        if (all.bytes < room * 3 / 4)
            printf("    with blocks of %zu bytes\n", sizes[i]);
        REQUIRE_AT_MOST(room * 3 / 4, all.bytes);
    }
}

static void memory_limit_refuses_and_the_program_goes_on(void)
{
    size_t before = resident();
    require_most_at_every_size(LIMIT);
    chain all = allocate_until_refused(1000);
    REQUIRE_AT_MOST(resident_above(before), LIMIT + LIMIT / 50);
    free_chain(all);
    /* Metadata is never refused, so it may pass the limit by a little. */
    REQUIRE_AT_MOST(statistic("memory.peak_committed"), LIMIT + LIMIT / 100);
}

static void memory_limit_binds_every_entry_point(void)
{
    void *small = new_filled(100, 1);
    void *large = new_filled(2 * MIB, 2);
    void *mapped = new_filled(40 * MIB, 3);
    void *aligned = NULL;
    REQUIRE(posix_memalign(&aligned, 4 * MIB, LIMIT / 2) == ENOMEM);
    REQUIRE((errno = 0, calloc(LIMIT / 2, 1) == NULL && errno == ENOMEM));
    REQUIRE((errno = 0, nodalloc_signal_malloc(LIMIT / 2) == NULL && errno == ENOMEM));
    REQUIRE((errno = 0, realloc(small, LIMIT / 2) == NULL && errno == ENOMEM));
    REQUIRE((errno = 0, realloc(large, LIMIT / 2) == NULL && errno == ENOMEM));
    REQUIRE((errno = 0, realloc(mapped, LIMIT) == NULL && errno == ENOMEM));
    REQUIRE(filled(small, 1, 100) && filled(large, 2, 2 * MIB) && filled(mapped, 3, 40 * MIB));
}

static void *fill_a_cache(void *unused)
{
    cycle(KIB, 4000, 6);
    return unused;
}

static void memory_limit_first_drains_and_purges(void)
{
    move_to_cpu(0);
    fill_a_cache(NULL);
    run_then_end(fill_a_cache, NULL);
    cycle(2 * MIB, 20, 1);
    free(new_filled(LIMIT - 2 * MIB, 1));
}

static void a_block_grows_to_most_of_the_room(size_t room)
{
    size_t size = 0;
    char *block = NULL;
    for (char *grown = NULL; (grown = realloc(block, size + 256 * KIB)) != NULL;) {
        block = grown;
        memset(block + size, 1, 256 * KIB);
        size += 256 * KIB;
        REQUIRE_AT_MOST(size, 2 * room);
    }
    REQUIRE(filled(block, 1, size));
    free(block);
    REQUIRE_AT_MOST(room * 7 / 8, size);
}

static void memory_limit_lets_a_block_grow_up_to_it(void)
{
    a_block_grows_to_most_of_the_room(LIMIT);
}

static void memory_limit_can_be_lowered_and_lifted(void)
{
    void *held = new_filled(LIMIT, 1);
    REQUIRE(nodalloc_set_option("memory_limit", "16M") == 0);
    REQUIRE(malloc(4 * MIB) == NULL);
    free(held);
    held = new_filled(4 * MIB, 1);
    REQUIRE(malloc(LIMIT) == NULL);
    REQUIRE(nodalloc_set_option("memory_limit", "0") == 0);
    free(new_filled(LIMIT, 1));
    free(held);
}

static void *compete(void *size)
{
    for (int round = 0; round < 4; round++)
        free_chain(allocate_until_refused((size_t)size));
    return NULL;
}

static void memory_limit_holds_among_threads(void)
{
    const size_t sizes[] = {200, 5000, 300 * KIB, 3 * MIB};
    pthread_t threads[COUNT_OF(sizes)];
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        threads[i] = start_thread(compete, (void *)sizes[i]);
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        join_thread(threads[i]);
    REQUIRE_AT_MOST(statistic("memory.peak_committed"), LIMIT + LIMIT / 50);
    free(new_filled(LIMIT * 7 / 8, 1));
}

static void set_limit(int resource, size_t bytes)
{
    REQUIRE(setrlimit(resource, &(struct rlimit){bytes, bytes}) == 0);
}

/* The limit on data counts writable private mappings, as strict overcommit does. */
static void leave_room(size_t room)
{
    if (getenv("LIMIT_DATA") != NULL)
        set_limit(RLIMIT_DATA, (size_t)status_kib("VmData") * KIB + room);
    else
        set_limit(RLIMIT_AS, (size_t)status_kib("VmSize") * KIB + room);
}

static void a_kernel_limit_is_served_at_every_size(void)
{
    leave_room(LIMIT);
    require_most_at_every_size(LIMIT);
}

static void a_kernel_limit_lets_a_block_grow_up_to_it(void)
{
    leave_room(LIMIT);
    a_block_grows_to_most_of_the_room(LIMIT);
}

static void space_freed_by_an_ended_thread_can_be_had_whole(void)
{
    spike each = spike_plan(SMALL_SIZES, LIMIT * 5 / 8);
    run_then_end(fill_a_cache, NULL); /* the C library keeps the stack for the next thread */
    nodalloc_purge();
    leave_room(LIMIT);
    spike_allocate(&each);
    run_then_end(spike_free_shuffled, &each);
    free(new_filled(LIMIT * 3 / 4, 1));
}

static void a_small_process_starts_under_a_tight_limit(void)
{
    if (getenv("LIMITED") != NULL) {
        cycle(100, 10000, 1);
        cycle(2 * MIB, 1, 1);
        return;
    }
    set_limit(RLIMIT_AS, 16 * MIB);
    putenv("LIMITED=1");
    execl("/proc/self/exe", "running_out", "--here", __func__, NULL);
    REQUIRE(!"the program can be run again");
}

/* Locked pages cannot be purged, but they can be used again, and calloc must clear them. */
static void locked_memory_is_reused_and_little_is_locked_ahead(void)
{
    if (mlockall(MCL_CURRENT | MCL_FUTURE) != 0)
        skip_because("this process may not lock its memory");
    void *probe = mmap(NULL, 2 * LIMIT, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (probe == MAP_FAILED)
        skip_because("this process may lock too little memory");
    munmap(probe, 2 * LIMIT);

    size_t before = resident();
    for (size_t size = 64; size <= 4 * MIB; size *= 16) {
        cycle(size, LIMIT / 2 / size, 1);
        nodalloc_purge();
        void *zeroed = calloc(size, 1);
        REQUIRE(zeroed != NULL && filled(zeroed, 0, size));
        free(zeroed);
    }
    REQUIRE_AT_MOST(resident_above(before), LIMIT * 3 / 4);
}

static void holes_add_no_mappings(void)
{
    size_t size = size_from("SIZE");
    spike each = spike_plan((size_range){size, size}, 2000 * size);
    for (each.count = 0; each.count < each.room; each.count++) {
        each.blocks[each.count] = malloc(size);
        REQUIRE(each.blocks[each.count] != NULL);
        if (size <= 64 * KIB)
            memset(each.blocks[each.count], 1, size);
    }
    size_t before = count_mappings();
    for (size_t i = 0; i < each.count; i += 2)
        free(each.blocks[i]);
    nodalloc_purge();
    printf("    %zu mappings, and %zu with 1000 holes\n", before, count_mappings());
    REQUIRE_AT_MOST(count_mappings(), before + 150);
}

/* Small blocks get huge pages and untouched ones do not, and each change of advice is a mapping. */
static void changes_of_advice_add_a_bounded_number_of_mappings(void)
{
    size_t before = count_mappings();
    for (int round = 0; round < 300; round++) {
        for (size_t bytes = 0; bytes < 2 * MIB; bytes += 16 * KIB)
            REQUIRE(malloc(16 * KIB) != NULL);
        REQUIRE(malloc(3 * MIB) != NULL);
    }
    REQUIRE_AT_MOST(count_mappings(), before + 200);
}

#define LIMITED "NODALLOC_MEMORY_LIMIT=64M"

int main(int argc, char **argv)
{
    (void)argc;
    static const test_case cases[] = {
        CASE(memory_limit_refuses_and_the_program_goes_on,
             LIMITED "|" LIMITED ",NODALLOC_PURGE_DELAY=never,NODALLOC_HUGE_PAGES=always"),
        CASE(memory_limit_binds_every_entry_point, LIMITED),
        CASE(memory_limit_first_drains_and_purges, LIMITED ",NODALLOC_PURGE_DELAY=never"),
        CASE(memory_limit_lets_a_block_grow_up_to_it, LIMITED),
        CASE(memory_limit_can_be_lowered_and_lifted, ""),
        CASE(memory_limit_holds_among_threads, LIMITED),
        CASE(a_kernel_limit_is_served_at_every_size, "|LIMIT_DATA=1"),
        CASE(a_kernel_limit_lets_a_block_grow_up_to_it, "|LIMIT_DATA=1"),
        CASE(space_freed_by_an_ended_thread_can_be_had_whole, ""),
        CASE(a_small_process_starts_under_a_tight_limit, ""),
        CASE(locked_memory_is_reused_and_little_is_locked_ahead, ""),
        CASE(holes_add_no_mappings, "SIZE=64K|SIZE=2M"),
        CASE(changes_of_advice_add_a_bounded_number_of_mappings, ""),
    };
    return run_cases(cases, COUNT_OF(cases), argv);
}
