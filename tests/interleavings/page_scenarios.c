/* The page heap's claim, free, purge and unmap, held runs, and blocks with their own mapping.
 * Threads are of sibling arenas, so that they meet in the page heap and nowhere else. */
#include "arenas/base/clock.h"
#include "arenas/base/policy.h"
#include "arenas/blocks/witness.h"
#include "src/heap/upkeep.h"
#include "tests/interleavings/holdings.h"
#include "tests/interleavings/scenario.h"

enum { PIECE_UNITS = 4, A_DAY_MS = 86400000, MAPPED_BYTES = LONGEST_RUN_BYTES + CHUNK_BYTES };

static arena *arenas[2];
static void *blocks[MOST_THREADS];
static pile piles[MOST_THREADS];

static void *take_units(uint32_t thread, uint32_t units, large_kind kind)
{
    return take_large(arenas[thread % 2], bytes_of(units), kind);
}

/* Past the arena's stock, where the last run that was freed would wait. */
static void give_to_heap(void *block)
{
    arena *home = descriptor_home(descriptor_of(block));
    give_block(block);
    page_source_drop_held(&home->pages, 0);
}

/* Gives each arena descriptors, and leaves the page heap with nothing mapped. */
static void begin(size_t bytes_in_hand)
{
    for (uint32_t cpu = 0; cpu < 2; cpu++)
        arenas[cpu] = arena_of_cpu(cpu);
    for (uint32_t cpu = 0; cpu < 2; cpu++)
        blocks[cpu] = take_units(cpu, 1, LARGE_PLAIN);
    for (uint32_t cpu = 0; cpu < 2; cpu++)
        give_to_heap(blocks[cpu]);
    purge_all();
    page_heaps_unmap_free();
    allow_stranding(bytes_in_hand);
}

/* Fills one chunk. Its two words meet between blocks 0 and 1. */
static void fill_chunk(void)
{
    take_units(0, WORD_UNITS - PIECE_UNITS, LARGE_PLAIN);
    blocks[0] = take_units(0, PIECE_UNITS, LARGE_PLAIN);
    blocks[1] = take_units(1, PIECE_UNITS, LARGE_PLAIN);
    blocks[2] = take_units(0, PIECE_UNITS, LARGE_PLAIN);
    take_units(0, WORD_UNITS - 2 * PIECE_UNITS, LARGE_PLAIN);
}

static void begin_with_full_chunk(void)
{
    begin(bytes_of(3 * PIECE_UNITS));
    fill_chunk();
}

static void free_across_words(void)
{
    begin_with_full_chunk();
    for (uint32_t i = 0; i < 3; i++)
        give_to_heap(blocks[i]);
}

/* Thread 0 claims in both words, and must give the first back if it loses the second. */
static void claim_overlapping_runs(uint32_t thread)
{
    if (thread == 0) {
        take_units(0, 2 * PIECE_UNITS, LARGE_PLAIN);
        return;
    }
    region *where = arenas[0]->pages.heap->regions;
    uint32_t unit = unit_in_window(blocks[1]);
    if (region_claim(where, unit, 1)) {
        scheduler_step();
        EXPECT(!holdings_overlap(blocks[1], UNIT_BYTES), "memory is handed out twice");
        region_release(where, unit, 1);
    }
}

static void allocate_and_free(uint32_t thread)
{
    give_block(take_units(thread, PIECE_UNITS + 1, LARGE_PLAIN));
}

static void free_neighbours(uint32_t thread)
{
    give_to_heap(blocks[thread]);
}

/* The hints still tell of the whole chunk, so the search lowers them. It claims nothing. */
static void search_beside_frees(uint32_t thread)
{
    page_run run;
    if (thread == 0)
        give_to_heap(blocks[0]);
    else
        EXPECT(!page_heap_find(arenas[0]->pages.heap, RUNS_ANY, bytes_of(4 * PIECE_UNITS), 1, &run),
               "a search finds pages that are in use");
}

/* The heap's first region is for a window that nothing is mapped in. */
static void begin_with_empty_region(void)
{
    arenas[0] = arena_of_cpu(0);
    page_heap_region(arenas[0]->pages.heap, NULL, true);
}

static void fill_chunk_of_further_region(void)
{
    begin_with_empty_region();
    begin_with_full_chunk();
    page_run run;
    page_heap_find(arenas[0]->pages.heap, RUNS_DIRTY, UNIT_BYTES, 1, &run);
    if (page_heap_region(arenas[0]->pages.heap, blocks[0], false)->leaf != 0)
        goal_reached();
}

static void make_further_region(uint32_t thread)
{
    (void)thread;
    page_heap *heap = arenas[0]->pages.heap;
    region *made = page_heap_region(heap, (void *)WINDOW_BYTES, true);
    EXPECT(region_after(page_heap_first_region(heap)) == made, "a region is not listed");
}

static void leave_idle_pages(void)
{
    begin_with_full_chunk();
    give_to_heap(blocks[0]);
    give_to_heap(blocks[1]);
    kernel_pass_time(A_DAY_MS);
}

static void purge_old_pages(void)
{
    upkeep_tick(NULL, clock_now());
    if (purge_pending() == 0)
        goal_reached();
}

static void purge_beside_claim(uint32_t thread)
{
    if (thread == 0)
        purge_old_pages();
    else
        take_units(thread, PIECE_UNITS + 1, LARGE_ZEROED);
}

static void purge_twice_beside_free(uint32_t thread)
{
    if (thread == 1)
        give_to_heap(blocks[2]);
    else
        purge_all();
}

static void leave_free_chunk(void)
{
    begin(CHUNK_BYTES);
    give_block(take_units(0, PIECE_UNITS, LARGE_PLAIN));
}

static void unmap_beside_claim(uint32_t thread)
{
    if (thread == 0)
        purge_all(); /* and unmaps the span */
    else
        take_units(thread, PIECE_UNITS, LARGE_ZEROED);
}

static void unmap_beside_purge(uint32_t thread)
{
    if (thread == 0)
        page_heaps_unmap_free();
    else
        purge_all();
}

static void extend_beside_claim(uint32_t thread)
{
    if (thread == 1) {
        take_units(thread, PIECE_UNITS, LARGE_PLAIN);
        return;
    }
    void *resized = resize_large(blocks[0], bytes_of(2 * PIECE_UNITS));
    if (descriptor_of(resized)->pages.size > bytes_of(PIECE_UNITS))
        goal_reached();
}

static void leave_room_to_extend(void)
{
    begin_with_full_chunk();
    give_to_heap(blocks[1]);
    give_to_heap(blocks[2]);
}

static void open_reserve(void)
{
    begin(CHUNK_BYTES);
    take_superblock(arenas[0], class_with_blocks(FEW_BLOCKS), &piles[0]);
    if (arenas[0]->pages.reserve.word != 0)
        goal_reached();
}

static void take_and_drop_reserve(uint32_t thread)
{
    take_units(0, 1, LARGE_PLAIN);
    if (thread == 1)
        page_source_drop_held(&arenas[0]->pages, UINT64_MAX);
}

/* Three superblocks side by side. The middle one is in stock, and the others are on two piles. */
static void stock_between_superblocks(void)
{
    size_class class = class_with_blocks(FEW_BLOCKS);
    begin(3 * (size_t)class_shapes[class].superblock_bytes);
    for (uint32_t i = 0; i < 3; i++)
        take_superblock(arenas[0], class, &piles[i * 2 % 3]);
    give_blocks(arenas[0], &piles[2], piles[2].count, FLUSH_TO_ANCHORS);
}

static void share_stock(uint32_t thread)
{
    if (thread == 2) {
        take_superblock(arenas[0], piles[2].class, &piles[2]);
        page_source_drop_held(&arenas[0]->pages, UINT64_MAX);
        return;
    }
    void *block = piles[thread].blocks[0];
    give_blocks(arenas[0], &piles[thread], piles[thread].count, FLUSH_TO_ANCHORS);
    if (arenas_have_in_stock(block) && arenas_have_in_stock(piles[1 - thread].blocks[0]))
        goal_reached();
}

static void leave_pages_to_stock(void)
{
    size_t bytes = 4 * (size_t)class_shapes[class_with_blocks(FEW_BLOCKS)].superblock_bytes;
    begin(bytes);
    blocks[0] = take_large(arenas[0], bytes, LARGE_PLAIN);
    give_block(blocks[0]);
    blocks[0] = (char *)blocks[0] + bytes - 1;
}

static void stock_beside_purge(uint32_t thread)
{
    if (thread == 1) {
        purge_all();
        return;
    }
    take_superblock(arenas[0], class_with_blocks(FEW_BLOCKS), &piles[0]);
    if (!arenas_have_in_stock(blocks[0]))
        return;
    EXPECT(region_count_dirty(arenas[0]->pages.heap->regions, unit_in_window(blocks[0]), 1) == 1,
           "purged pages are stocked");
    goal_reached();
}

/* The block above keeps it from growing in place. */
static void map_two_blocks(void)
{
    begin(2 * MAPPED_BYTES + CHUNK_BYTES);
    blocks[1] = take_large(arenas[1], MAPPED_BYTES, LARGE_PLAIN);
    blocks[0] = take_large(arenas[0], MAPPED_BYTES, LARGE_PLAIN);
}

static void map_where_another_was(void)
{
    if (take_large(arenas[1], MAPPED_BYTES, LARGE_PLAIN) == blocks[0])
        goal_reached();
}

static void move_beside_mapping(uint32_t thread)
{
    if (thread == 0)
        resize_large(blocks[0], 2 * MAPPED_BYTES);
    else
        map_where_another_was();
}

static void unmap_beside_mapping(uint32_t thread)
{
    if (thread == 0)
        give_block(blocks[0]);
    else
        map_where_another_was();
}

/* Chunks that the heap has, and that a block of its own would not. */
static void leave_chunks_to_detach(void)
{
    /* Halfway, the audit counts them both as the heap's and as a mapping. */
    begin(2 * MAPPED_BYTES + CHUNK_BYTES);
    policy.no_mappings = true;
    blocks[0] = take_large(arenas[0], MAPPED_BYTES, LARGE_PLAIN);
    give_block(blocks[0]);
}

static void detach_beside_claim(uint32_t thread)
{
    if (thread == 1)
        take_units(1, PIECE_UNITS, LARGE_ZEROED);
    else if (take_large(arenas[0], MAPPED_BYTES, LARGE_PLAIN) == blocks[0])
        goal_reached();
}

/* Two blocks lie side by side, and the upper one's mapping is kept. */
static void keep_a_mapping(void)
{
    map_two_blocks();
    policy.purge_delay = DELAY_NEVER;
    give_block(blocks[1]);
}

static void share_kept_mappings(uint32_t thread)
{
    if (thread == 0)
        give_block(blocks[0]);
    else if (thread == 2)
        purge_all();
    else if (take_large(arenas[1], MAPPED_BYTES, LARGE_PLAIN) == blocks[1])
        goal_reached();
}

static void *take_witness(void)
{
    void *block = witness_allocate(arenas[0], MAPPED_BYTES);
    hold(block, MAPPED_BYTES);
    return block;
}

static void watch_a_block(void)
{
    begin(3 * MAPPED_BYTES);
    blocks[0] = take_witness();
}

static void free_beside_a_look(uint32_t thread)
{
    if (thread == 0) {
        take_witness();
        return;
    }
    uint64_t before = arenas[0]->large_bytes;
    give_block(blocks[0]);
    if (arenas[0]->large_bytes == before)
        goal_reached();
}

static void allow_one_superblock(void)
{
    allow_stranding(class_shapes[class_with_blocks(FEW_BLOCKS)].superblock_bytes);
}

/* Both race to make the arena, its page heap, a region, a leaf and a segment of metadata. */
static void make_first_call(uint32_t thread)
{
    take_blocks(arena_of_cpu(0), class_with_blocks(FEW_BLOCKS), 1, &piles[thread]);
}

#define IN_THE_PAGE_HEAP .extended_only = true, .options = {"NODALLOC_HUGE_PAGES=never"}

const scenario page_scenarios[] = {
    {.name = "pages_claim_gives_back_after_a_conflict",
     .thread_count = 2,
     .prepare = free_across_words,
     .run = claim_overlapping_runs,
     .preemptions = 2,
     IN_THE_PAGE_HEAP},
    {.name = "pages_go_to_one_claim",
     .thread_count = 2,
     .prepare = free_across_words,
     .run = allocate_and_free,
     .preemptions = 2,
     IN_THE_PAGE_HEAP},
    {.name = "pages_freed_side_by_side_merge",
     .thread_count = 3,
     .prepare = begin_with_full_chunk,
     .run = free_neighbours,
     .preemptions = 2,
     IN_THE_PAGE_HEAP},
    {.name = "pages_freed_during_a_search_stay_findable",
     .thread_count = 2,
     .prepare = begin_with_full_chunk,
     .run = search_beside_frees,
     .preemptions = 3,
     IN_THE_PAGE_HEAP},
    {.name = "pages_in_a_further_region_stay_findable",
     .thread_count = 2,
     .prepare = fill_chunk_of_further_region,
     .run = search_beside_frees,
     .preemptions = 2,
     .goal = "the pages lie in a region of the directory",
     IN_THE_PAGE_HEAP},
    {.name = "pages_of_a_new_window_get_one_region",
     .thread_count = 2,
     .prepare = begin_with_empty_region,
     .run = make_further_region,
     .preemptions = 2,
     IN_THE_PAGE_HEAP},
    {.name = "pages_go_to_an_extension_or_a_claim",
     .thread_count = 2,
     .prepare = leave_room_to_extend,
     .run = extend_beside_claim,
     .preemptions = 2,
     .goal = "a block grows in place",
     IN_THE_PAGE_HEAP},
    {.name = "pages_of_the_reserve_go_to_one_thread",
     .thread_count = 2,
     .prepare = open_reserve,
     .run = take_and_drop_reserve,
     .preemptions = 2,
     .goal = "the arena has a reserve",
     .extended_only = true,
     .options = {"NODALLOC_HUGE_PAGES=always"}},
    {.name = "pages_of_the_stock_go_to_one_thread",
     .thread_count = 3,
     .prepare = stock_between_superblocks,
     .run = share_stock,
     .preemptions = 1,
     .goal = "superblocks join the stock at both ends",
     IN_THE_PAGE_HEAP},
    {.name = "purge_runs_beside_a_claim_for_the_stock",
     .thread_count = 2,
     .prepare = leave_pages_to_stock,
     .run = stock_beside_purge,
     .preemptions = 2,
     .goal = "free pages are stocked",
     IN_THE_PAGE_HEAP},
    {.name = "purge_spares_pages_that_are_taken",
     .thread_count = 2,
     .prepare = leave_idle_pages,
     .run = purge_beside_claim,
     .preemptions = 2,
     .goal = "idle pages are purged",
     .extended_only = true,
     .options = {"NODALLOC_HUGE_PAGES=never", "NODALLOC_PURGE_DELAY=1s"}},
    {.name = "purge_runs_beside_a_purge_and_a_free",
     .thread_count = 3,
     .prepare = leave_idle_pages,
     .run = purge_twice_beside_free,
     .preemptions = 1,
     IN_THE_PAGE_HEAP},
    {.name = "purge_runs_beside_an_unmap",
     .thread_count = 2,
     .prepare = leave_free_chunk,
     .run = unmap_beside_purge,
     .preemptions = 3,
     IN_THE_PAGE_HEAP},
    {.name = "mapping_of_a_chunk_stays_if_it_is_claimed",
     .thread_count = 2,
     .prepare = leave_free_chunk,
     .run = unmap_beside_claim,
     .preemptions = 2,
     IN_THE_PAGE_HEAP},
    {.name = "mapping_that_moves_leaves_its_successor_alone",
     .thread_count = 2,
     .prepare = map_two_blocks,
     .run = move_beside_mapping,
     .preemptions = 3,
     .goal = "a new block takes the old address"},
    {.name = "mapping_that_is_freed_leaves_its_successor_alone",
     .thread_count = 2,
     .prepare = map_two_blocks,
     .run = unmap_beside_mapping,
     .preemptions = 3,
     .goal = "a new block takes the old address"},
    {.name = "mapping_is_detached_from_the_heap_whole_or_not_at_all",
     .thread_count = 2,
     .prepare = leave_chunks_to_detach,
     .run = detach_beside_claim,
     .preemptions = 1,
     .goal = "freed chunks serve a very large block",
     IN_THE_PAGE_HEAP},
    {.name = "mapping_that_is_kept_goes_to_one_thread",
     .thread_count = 3,
     .prepare = keep_a_mapping,
     .run = share_kept_mappings,
     .preemptions = 1,
     .goal = "a kept mapping is reused",
     IN_THE_PAGE_HEAP},
    {.name = "mapping_that_is_being_looked_at_is_freed_by_the_reader",
     .thread_count = 2,
     .prepare = watch_a_block,
     .run = free_beside_a_look,
     .preemptions = 2,
     .goal = "a free is left to the reader",
     IN_THE_PAGE_HEAP},
    {.name = "mapping_and_tables_are_made_by_racing_first_calls",
     .thread_count = 2,
     .prepare = allow_one_superblock,
     .run = make_first_call,
     .preemptions = 1},
    {0},
};
