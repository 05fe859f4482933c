/* Random work that is too long to explore whole: in the arenas, and through the thread caches. */
#include "arenas/base/clock.h"
#include "arenas/pages/purge.h"
#include "bench/contention/synthetic_machine.h"
#include "src/heap/heap.h"
#include "src/heap/resize.h"
#include "src/heap/shrink.h"
#include "src/heap/upkeep.h"
#include "tests/interleavings/scenario.h"
#include "tests/support/support.h"

enum {
    MOVES_PER_THREAD = 24,
    CALLS_PER_THREAD = 100,
    SLOT_COUNT = 16,
    LONGEST_PAUSE_MS = 2000,
    LARGEST_SIZE_BITS = 21,
};

/* Any thread may take what another has left here. */
static pile heaps_of_blocks[2];
static void *slots[SLOT_COUNT];

static uint64_t seed_of(uint32_t thread)
{
    return scheduler_seed() * MOST_THREADS + thread;
}

static void *empty_slot(uint64_t *random)
{
    void **slot = &slots[random_below(random, SLOT_COUNT)];
    void *block = *slot;
    *slot = NULL;
    return block;
}

/* Returns the block that was there. */
static void *fill_slot(uint64_t *random, void *block)
{
    void **slot = &slots[random_below(random, SLOT_COUNT)];
    void *evicted = *slot;
    *slot = block;
    return evicted;
}

static void move_small_blocks(uint64_t *random, arena *home)
{
    bool many = random_below(random, 2) != 0;
    pile *shared = &heaps_of_blocks[many];
    pile own;
    own.count = 0;
    size_t count = 1 + random_below(random, many ? MANY_BLOCKS / 2 : FEW_BLOCKS);
    if (count > shared->count || (shared->count < PILE_BLOCKS / 2 && random_below(random, 2))) {
        take_blocks(home, class_with_blocks(many ? MANY_BLOCKS : FEW_BLOCKS), count, &own);
        move_blocks(&own, own.count, shared);
        return;
    }
    move_blocks(shared, count, &own);
    give_blocks(home, &own, count, random_below(random, 2) ? FLUSH_TO_STORE : FLUSH_TO_ANCHORS);
}

static void move_large_block(uint64_t *random, arena *home)
{
    size_t size = smaller(bytes_of((uint32_t)random_size(random, 7)), CHUNK_BYTES - UNIT_BYTES);
    void *block = empty_slot(random);
    if (block == NULL)
        block = fill_slot(
            random, take_large(home, size, random_below(random, 2) ? LARGE_ZEROED : LARGE_PLAIN));
    else if (random_below(random, 2) != 0)
        block = fill_slot(random, resize_large(block, size));
    if (block != NULL)
        give_block(block);
}

static void work_in_arenas(uint32_t thread)
{
    uint64_t random = seed_of(thread);
    for (uint32_t i = 0; i < MOVES_PER_THREAD; i++) {
        arena *home = arena_of_cpu((uint32_t)random_below(&random, CPU_COUNT - 1));
        uint64_t choice = random_below(&random, 16);
        if (choice < 8) {
            move_small_blocks(&random, home);
        } else if (choice < 13 || !EXTENDED) {
            move_large_block(&random, home);
        } else if (choice < 15) {
            kernel_pass_time(random_below(&random, LONGEST_PAUSE_MS));
            upkeep_tick(home, clock_now());
        } else if (random_below(&random, 2) != 0) {
            shrink_step(0);
        } else {
            purge_superblocks();
            purge_all();
            page_heaps_unmap_free();
        }
    }
}

static void ration_chunks(void)
{
    kernel_ration_chunks(CHUNK_BYTES);
}

static void free_block(void *block)
{
    if (block == NULL)
        return;
    let_go(block);
    heap_free(block);
}

/* Mostly a few classes, so that threads meet. */
static size_t random_request(uint64_t *random)
{
    if (random_below(random, 4) == 0)
        return random_size(random, LARGEST_SIZE_BITS);
    return class_shapes[class_with_blocks(random_below(random, 2) ? FEW_BLOCKS : MANY_BLOCKS)].size;
}

static void allocate_or_resize(uint64_t *random)
{
    size_t size = larger(random_request(random), BLOCK_ALIGNMENT);
    void *old = random_below(random, 8) == 0 ? empty_slot(random) : NULL;
    void *block = NULL;
    if (old != NULL) {
        let_go(old);
        block = resize_block(old, size);
        EXPECT(has_stamp_of(block, old), "the contents of a resized block are destroyed");
    } else {
        block = random_below(random, 8) == 0 ? heap_allocate_in_signal(size) : heap_allocate(size);
    }
    hold(block, size);
    free_block(fill_slot(random, block));
}

static void work_through_caches(uint32_t thread)
{
    uint64_t random = seed_of(thread);
    synthetic_cpu = thread % (CPU_COUNT - 1);
    for (uint32_t i = 0; i < CALLS_PER_THREAD; i++) {
        uint64_t choice = random_below(&random, 64);
        if (choice < 48)
            allocate_or_resize(&random);
        else if (choice < 58)
            free_block(empty_slot(&random));
        else if (choice < 61)
            kernel_pass_time(random_below(&random, LONGEST_PAUSE_MS));
        else if (choice < 62)
            synthetic_cpu = (uint32_t)random_below(&random, CPU_COUNT);
        else
            end_thread();
    }
    end_thread();
}

/* Only from inside a slow path: a hook that allocates is not safe in a signal handler. */
static void allocate_in_hook(void)
{
    if (this_thread.depth != 1)
        return;
    void *block = heap_allocate(BLOCK_ALIGNMENT);
    hold(block, BLOCK_ALIGNMENT);
    free_block(block);
    goal_reached();
}

static void set_hook(void)
{
    kernel_set_hook(allocate_in_hook);
}

/* The next slow path frees what the hook left. */
static void remove_hook(void)
{
    kernel_set_hook(NULL);
    heap_free(heap_allocate(BLOCK_ALIGNMENT));
    end_thread();
}

const scenario seeded_scenarios[] = {
    {.name = "seeded_arenas", .thread_count = 4, .run = work_in_arenas, .seeds = 300},
    {.name = "seeded_arenas_with_huge_pages",
     .thread_count = 4,
     .run = work_in_arenas,
     .seeds = 150,
     .extended_only = true,
     .options = {"NODALLOC_HUGE_PAGES=always"}},
    {.name = "seeded_arenas_with_pages_of_64_kib",
     .thread_count = 4,
     .run = work_in_arenas,
     .seeds = 150,
     .page_bytes = 64 << 10,
     .extended_only = true},
    {.name = "seeded_arenas_with_little_address_space",
     .thread_count = 4,
     .prepare = ration_chunks,
     .run = work_in_arenas,
     .seeds = 150,
     .extended_only = true},
    {.name = "seeded_threads",
     .thread_count = 4,
     .run = work_through_caches,
     .seeds = 150,
     .options = {"NODALLOC_CACHE_TOTAL=1M", "NODALLOC_CACHE_POOL=1"}},
    {.name = "seeded_threads_with_hooks_that_allocate",
     .thread_count = 3,
     .prepare = set_hook,
     .run = work_through_caches,
     .finish = remove_hook,
     .seeds = 100,
     .goal = "a hook allocates",
     .options = {"NODALLOC_PURGE_DELAY=0"}},
    {0},
};
