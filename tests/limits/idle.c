/* What stays resident once a process stops calling. No case waits: each looks as its last free
 * returns, since an idle process gives the allocator no later chance. */
#include <malloc.h>
#include <sys/resource.h>

#include "tests/limits/workload.h"

#define HOLES (32 * MIB) /* that may stay in huge pages */
#define SPIKE (160 * MIB)
#define MOST_THREADS 64

/* Metadata, the calling thread's cache, and the pages that its blocks pin. */
#define SLACK (4 * MIB)

/* Free pages between live blocks are counted by a lower bound. */
#define UNCOUNTED (16 * MIB)

#define EVERY_SIZE EACH_SIZE "|SIZES=mapped"

static void require_kept(size_t before, size_t bound)
{
    size_t kept = resident_above(before);
    printf("    %zu KiB kept, of at most %zu\n", kept / KIB, bound / KIB);
    REQUIRE_AT_MOST(kept, bound);
}

static size_t remains_of(size_t spike_bytes)
{
    return SLACK + spike_bytes / 32;
}

static void *spike_free_backwards(void *argument)
{
    spike *self = argument;
    while (self->count > 0)
        free(self->blocks[--self->count]);
    return NULL;
}

static void *spike_free_in_two_passes(void *argument)
{
    spike *self = argument;
    for (size_t i = 0; i < self->count; i += 2) {
        free(self->blocks[i]);
        self->blocks[i] = NULL;
    }
    return spike_free(self);
}

static void *come_and_go(void *self)
{
    spike_allocate(self);
    return spike_free(self);
}

static void first_spike(size_t bytes, void *(*release)(void *))
{
    spike blocks = spike_plan(chosen_sizes(), bytes);
    size_t before = resident();
    spike_allocate(&blocks);
    release(&blocks);
    require_kept(before, remains_of(bytes));
}

static void a_first_spike_goes_back(void)
{
    first_spike(SPIKE, spike_free);
}

static void a_short_first_spike_goes_back(void)
{
    first_spike(24 * MIB, spike_free);
}

static void a_short_shuffled_first_spike_goes_back(void)
{
    first_spike(24 * MIB, spike_free_shuffled);
}

static void a_first_spike_goes_back_newest_first(void)
{
    first_spike(SPIKE, spike_free_backwards);
}

static void a_first_spike_goes_back_in_two_passes(void)
{
    first_spike(SPIKE, spike_free_in_two_passes);
}

static void a_first_spike_goes_back_shuffled(void)
{
    first_spike(SPIKE, spike_free_shuffled);
}

static void a_first_spike_of_one_size_goes_back(void)
{
    size_t size = size_from("SIZE");
    size_t before = resident();
    cycle(size, 48 * MIB / size, 1);
    require_kept(before, remains_of(48 * MIB));
}

static void blocks_that_double_go_back(void)
{
    void *held[13];
    size_t before = resident();
    size_t size = 8 * KIB;
    for (size_t i = 0; i < COUNT_OF(held); i++, size *= size < 8 * MIB ? 2 : 1)
        held[i] = new_filled(size, 1);
    for (size_t i = COUNT_OF(held); i > 0; i--)
        free(held[i - 1]);
    require_kept(before, SLACK);
}

static void zeroed_and_aligned_blocks_go_back(void)
{
    static void *held[400];
    size_t size = size_from("SIZE");
    size_t count = 40 * MIB / size;
    size_t before = resident();
    for (size_t i = 0; i < count; i++) {
        held[i] = i % 2 == 0 ? calloc(1, size) : memalign(4 * KIB << i % 10, size);
        REQUIRE(held[i] != NULL);
        memset(held[i], 1, size);
    }
    for (size_t i = 0; i < count; i++)
        free(held[i]);
    require_kept(before, remains_of(40 * MIB));
}

static void what_realloc_cuts_off_goes_back(void)
{
    spike blocks = spike_plan(chosen_sizes(), SPIKE);
    size_t before = resident();
    spike_allocate(&blocks);
    for (size_t i = 0; i < blocks.count; i++)
        REQUIRE((blocks.blocks[i] = realloc(blocks.blocks[i], 100)) != NULL);
    require_kept(before, remains_of(SPIKE) + blocks.count * 128);
}

static void a_buffer_that_grew_goes_back(void)
{
    size_t most = size_from("SIZE");
    size_t before = resident();
    char *buffer = NULL;
    for (size_t size = 0, next = 64; next <= most; size = next, next += next / 2) {
        REQUIRE((buffer = realloc(buffer, next)) != NULL);
        memset(buffer + size, 1, next - size);
    }
    free(buffer);
    require_kept(before, remains_of(most));
}

static void a_first_spike_goes_back_beside_a_live_heap(void)
{
    spike live = spike_plan(MIXED_SIZES, 128 * MIB);
    spike blocks = spike_plan(chosen_sizes(), 48 * MIB);
    spike_allocate(&live);
    size_t before = resident();
    come_and_go(&blocks);
    /* A sixteenth of the live heap may stay in huge pages that are half used. */
    require_kept(before, remains_of(48 * MIB) + live.bytes / 16);
}

static void a_first_spike_goes_back_from_another_thread(void)
{
    spike blocks = spike_plan(chosen_sizes(), SPIKE);
    size_t before = resident();
    move_to_cpu(0);
    run_then_sleep(spike_allocate, &blocks);
    move_to_cpu(1);
    run_then_sleep(spike_free, &blocks);
    require_kept(before, remains_of(SPIKE));
}

typedef struct {
    spike blocks;
} worker;

static pthread_barrier_t all_allocated;

static void *work_in_step(void *argument)
{
    worker *self = argument;
    spike_allocate(&self->blocks);
    pthread_barrier_wait(&all_allocated);
    return spike_free(&self->blocks);
}

/* Returns what was resident before the threads started, with their stacks. */
static size_t run_workers(void)
{
    static worker workers[MOST_THREADS];
    pthread_t threads[MOST_THREADS];
    size_t count = size_from("THREADS");
    for (size_t i = 0; i < count; i++)
        workers[i] = (worker){spike_plan(chosen_sizes(), SPIKE / count)};
    size_t before = resident() + count * 16 * KIB;
    pthread_barrier_init(&all_allocated, NULL, (unsigned)count);
    for (size_t i = 0; i < count; i++)
        threads[i] = start_thread_on_stack(work_in_step, &workers[i], 256 * KIB);
    for (size_t i = 0; i < count; i++)
        join_thread(threads[i]);
    return before;
}

static void a_first_spike_of_threads_that_ended_goes_back(void)
{
    require_kept(run_workers(), remains_of(SPIKE) + size_from("THREADS") * CACHE_FLOOR);
}

static void holes_between_live_blocks_are_capped(void)
{
    size_t size = size_from("SIZE");
    spike blocks = spike_plan((size_range){size, size}, 240 * MIB);
    size_t before = resident();
    spike_allocate(&blocks);
    size_t live = 0;
    for (size_t i = 0; i < blocks.count; i++) {
        if (i % 4 == 0)
            live += malloc_usable_size(blocks.blocks[i]);
        else
            free(blocks.blocks[i]);
    }
    bool share_superblocks = size <= 64 * KIB;
    require_kept(before, live + HOLES + SLACK + (share_superblocks ? UNCOUNTED : 0));
}

static long faults_so_far(void)
{
    struct rusage usage;
    REQUIRE(getrusage(RUSAGE_SELF, &usage) == 0);
    return usage.ru_minflt;
}

static void reuse_earns_its_pages(void)
{
    spike blocks = spike_plan(chosen_sizes(), 24 * MIB);
    /* One warm round is enough: a process that is kept waiting rightly loses its pages. */
    for (int round = 0; round < 30; round++) {
        long faults = faults_so_far();
        size_t before = resident();
        spike_allocate(&blocks);
        bool warm = resident_above(before) <= 2 * MIB && faults_so_far() - faults <= 512;
        spike_free(&blocks);
        if (warm)
            return;
    }
    REQUIRE(!"some round finds its pages in place");
}

static void a_chosen_delay_keeps_a_first_spike(void)
{
    spike blocks = spike_plan(chosen_sizes(), SPIKE);
    size_t before = resident();
    come_and_go(&blocks);
    REQUIRE_AT_MOST(SPIKE - SLACK, resident_above(before));
}

/* It may count pages that were never touched, so only one bound is the kernel's. */
static void purgeable_counts_all_that_a_purge_returns(void)
{
    spike blocks = spike_plan(chosen_sizes(), 40 * MIB);
    size_t survivor = size_from("SURVIVOR");
    for (int round = 0; round < 3; round++)
        come_and_go(&blocks);
    spike_allocate(&blocks);
    for (size_t i = 0; survivor != 0 && i < blocks.count; i += survivor)
        blocks.blocks[i] = NULL;
    spike_free(&blocks);
    nodalloc_thread_flush();
    size_t purgeable = statistic("memory.purgeable");
    size_t before = resident();
    size_t returned = nodalloc_purge();
    size_t after = resident();
    printf("    %zu KiB purgeable, %zu returned, resident from %zu to %zu\n", purgeable / KIB,
           returned / KIB, before / KIB, after / KIB);
    REQUIRE_AT_MOST(returned, purgeable + purgeable / 16 + MIB);
    REQUIRE_AT_MOST(purgeable, returned + returned / 16 + MIB);
    REQUIRE_AT_MOST(before, after + returned + MIB);
    REQUIRE_AT_MOST(statistic("memory.purgeable"), MIB);
}

/* Frees all but one block in 50, and returns the bytes of the pages that those lie on. */
static size_t leave_survivors(size_t size, size_t bytes)
{
    static void *held[100000];
    size_t page = (size_t)getpagesize();
    size_t count = bytes / size;
    size_t pinned = 0;
    REQUIRE(count <= COUNT_OF(held));
    for (size_t i = 0; i < count; i++)
        held[i] = new_filled(size, 1);
    for (size_t i = 0; i < count; i++) {
        if (i % 50 == 0)
            pinned += ((uintptr_t)held[i] % page + size + page - 1) / page * page;
        else
            free(held[i]);
    }
    return pinned;
}

static void survivors_pin_only_pages_after_a_trim(void)
{
    size_t before = resident();
    size_t pinned = leave_survivors(size_from("SIZE"), 64 * MIB);
    malloc_trim(0);
    require_kept(before, pinned + pinned / 4 + SLACK);
}

static void free_pages_beside_survivors_are_capped(void)
{
    size_t before = resident();
    size_t pinned = leave_survivors(size_from("SIZE"), SPIKE);
    require_kept(before, pinned + HOLES + SLACK + UNCOUNTED);
}

static void survivors_of_changing_sizes_pin_only_pages(void)
{
    size_t before = resident();
    size_t pinned = 0;
    for (size_t size = 1100; size < 12000; size += size / 3)
        pinned += leave_survivors(size, 32 * MIB);
    /* One size takes the pages that the last has just given back, which counts as reuse. */
    require_kept(before, pinned + 32 * MIB + HOLES + SLACK + 2 * UNCOUNTED);
    wait_until_at_most(resident, before + pinned + pinned / 4 + SLACK, light_traffic_step);
}

static void *scatter_frees(void *argument)
{
    spike *self = argument;
    spike_allocate(self);
    spike_shuffle(self);
    for (size_t i = 0; i < self->count; i++) {
        free(self->blocks[i]);
        if (i % 16 == 0)
            free(new_filled(self->sizes.least + random_below(&self->random, self->sizes.most), 1));
    }
    return NULL;
}

enum { SLEEPERS = 24 };

/* Returns the most that may be resident once the sleepers' memory has been asked for. */
static size_t put_workers_to_sleep(void)
{
    spike blocks = spike_plan(chosen_sizes(), 6 * MIB);
    size_t before = resident();
    for (int i = 0; i < SLEEPERS; i++)
        run_then_sleep(scatter_frees, &blocks);
    return before + SLEEPERS * MIB;
}

static void sleepers_pin_little_after_a_trim(void)
{
    size_t bound = put_workers_to_sleep();
    malloc_trim(0);
    require_kept(bound - SLEEPERS * MIB, SLEEPERS * MIB);
}

static void sleepers_pin_little_with_the_background_thread(void)
{
    wait_until_at_most(resident, put_workers_to_sleep(), idle_step);
}

static void sleepers_that_freed_anothers_blocks_pin_little(void)
{
    spike blocks = spike_plan(chosen_sizes(), SPIKE);
    size_t before = resident();
    spike_allocate(&blocks);
    spike_free_among_sleepers(&blocks, SLEEPERS);
    nodalloc_purge();
    require_kept(before, SLEEPERS * MIB);
}

#define SOME_THREADS \
    "THREADS=4,SIZES=small|THREADS=4,SIZES=mixed|THREADS=32,SIZES=small|THREADS=32,SIZES=medium"
#define SURVIVING_SIZES "SIZE=1700|SIZE=5000|SIZE=14000|SIZE=60000"

int main(int argc, char **argv)
{
    (void)argc;
    static const test_case cases[] = {
        CASE(a_first_spike_goes_back, EVERY_SIZE),
        CASE(a_short_first_spike_goes_back, EACH_SIZE),
        CASE(a_short_shuffled_first_spike_goes_back, EACH_SIZE),
        CASE(a_first_spike_goes_back_newest_first, EACH_SIZE),
        CASE(a_first_spike_goes_back_in_two_passes, EACH_SIZE),
        CASE(a_first_spike_goes_back_shuffled, EACH_SIZE),
        CASE(a_first_spike_of_one_size_goes_back,
             "SIZE=32|SIZE=1000|SIZE=8K|SIZE=100K|SIZE=1M|SIZE=16M|SIZE=48M"),
        CASE(blocks_that_double_go_back, ""),
        CASE(zeroed_and_aligned_blocks_go_back, "SIZE=120K|SIZE=700K|SIZE=5M"),
        CASE(what_realloc_cuts_off_goes_back, "SIZES=medium|SIZES=large|SIZES=mapped"),
        CASE(a_buffer_that_grew_goes_back, "SIZE=30M|SIZE=150M"),
        CASE(a_first_spike_goes_back_beside_a_live_heap, EACH_SIZE),
        CASE(a_first_spike_goes_back_from_another_thread,
             EACH_SIZE "|SIZES=small,NODALLOC_ARENAS=cpu|SIZES=mixed,NODALLOC_ARENAS=cpu"),
        CASE(a_first_spike_of_threads_that_ended_goes_back, SOME_THREADS),
        CASE(holes_between_live_blocks_are_capped, "SIZE=16K|SIZE=64K|SIZE=300K|SIZE=3M"),
        CASE(reuse_earns_its_pages, EACH_SIZE),
        CASE(a_chosen_delay_keeps_a_first_spike, "SIZES=small,NODALLOC_PURGE_DELAY=10min|"
                                                 "SIZES=large,NODALLOC_PURGE_DELAY=never"),
        CASE(purgeable_counts_all_that_a_purge_returns,
             "SURVIVOR=0,SIZES=small|SURVIVOR=0,SIZES=mixed|SURVIVOR=0,SIZES=large|"
             "SURVIVOR=0,SIZES=mapped,NODALLOC_PURGE_DELAY=never|"
             "SURVIVOR=500,SIZES=small|SURVIVOR=10,SIZES=medium"),
        CASE(survivors_pin_only_pages_after_a_trim, "SIZE=700|" SURVIVING_SIZES),
        CASE(free_pages_beside_survivors_are_capped, SURVIVING_SIZES),
        CASE(survivors_of_changing_sizes_pin_only_pages, ""),
        CASE(sleepers_pin_little_after_a_trim, "SIZES=small|SIZES=medium|SIZES=mixed"),
        CASE(sleepers_pin_little_with_the_background_thread,
             "SIZES=small,NODALLOC_BACKGROUND_THREAD=on|SIZES=mixed,NODALLOC_BACKGROUND_THREAD=on"),
        CASE(sleepers_that_freed_anothers_blocks_pin_little, EACH_SIZE),
    };
    return run_cases(cases, COUNT_OF(cases), argv);
}
