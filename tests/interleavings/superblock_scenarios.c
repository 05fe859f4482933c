/* The anchor's fill, flush and release, descriptors, adoption and the batch store. */
#include "arenas/base/ledger.h"
#include "arenas/blocks/superblock.h"
#include "arenas/pages/commitment.h"
#include "tests/interleavings/scenario.h"

enum { SURPLUS_SUPERBLOCKS = 8 };

static arena *home, *sibling;
static size_class class;
static pile piles[MOST_THREADS], kept;

/* A stopped thread strands the superblocks of the blocks that it has in hand. */
static void begin(uint32_t blocks, size_t superblocks_in_hand)
{
    home = arena_of_cpu(0);
    sibling = arena_of_cpu(1);
    class = class_with_blocks(blocks);
    /* The heap's first mapping is another scenario's subject. */
    give_block(take_large(home, UNIT_BYTES, LARGE_PLAIN));
    allow_stranding(superblocks_in_hand * class_shapes[class].superblock_bytes);
}

static void flush_pile(uint32_t thread, flush_kind kind)
{
    give_blocks(home, &piles[thread], piles[thread].count, kind);
}

/* Leaves a PARTIAL superblock whose one live block is on `onto`. */
static void keep_one_block(pile *superblock, pile *onto)
{
    move_blocks(superblock, 1, onto);
    give_blocks(home, superblock, superblock->count, FLUSH_TO_ANCHORS);
}

static void split_full_superblock(void)
{
    begin(FEW_BLOCKS, 1);
    take_superblock(home, class, &piles[0]);
    move_blocks(&piles[0], piles[0].count / 2, &piles[1]);
}

/* Threads flush what they were given, and those with nothing fill. */
static void flush_or_fill(uint32_t thread)
{
    if (piles[thread].count != 0)
        flush_pile(thread, FLUSH_TO_ANCHORS);
    else
        take_blocks(home, class, 1, &piles[thread]);
}

static void hold_small_superblock(void)
{
    begin(FEW_BLOCKS, 1);
    take_superblock(home, class, &piles[0]);
}

static void hold_long_superblock(void)
{
    begin(MANY_BLOCKS, 1);
    take_superblock(home, class, &piles[0]);
}

static void hold_last_block(void)
{
    begin(FEW_BLOCKS, 1);
    take_superblock(home, class, &kept);
    keep_one_block(&kept, &piles[0]);
}

static void hold_two_last_blocks(void)
{
    begin(FEW_BLOCKS, 1);
    take_superblock(home, class, &kept);
    take_superblock(home, class, &piles[2]);
    keep_one_block(&kept, &piles[0]);
    keep_one_block(&piles[2], &piles[1]);
}

static void pin_partial_superblock(void)
{
    begin(FEW_BLOCKS, 1);
    take_superblock(home, class, &piles[0]);
    keep_one_block(&piles[0], &kept);
}

static void fill_then_flush(uint32_t thread)
{
    take_blocks(home, class, 1, &piles[thread]);
    flush_pile(thread, FLUSH_TO_ANCHORS);
}

static void *last_free_block;

/* The one free block is in the last group. Threads 1 and 2 hold blocks of the first. */
static void leave_one_block_free(void)
{
    begin(MANY_BLOCKS, 1);
    take_superblock(home, class, &piles[0]);
    move_blocks(&piles[0], 1, &piles[1]);
    move_blocks(&piles[0], 1, &piles[2]);
    move_blocks(&piles[0], piles[0].count - 1, &kept);
    last_free_block = piles[0].blocks[0];
    flush_pile(0, FLUSH_TO_ANCHORS);
}

static void flush_then_fill(uint32_t thread)
{
    if (thread != 0)
        flush_pile(thread, FLUSH_TO_ANCHORS);
    if (thread != 2)
        take_blocks(home, class, 1 + thread, &piles[thread]);
}

static void see_if_both_filled_from_it(void)
{
    if (in_same_unit(piles[1].blocks[0], last_free_block) &&
        in_same_unit(piles[0].blocks[0], last_free_block))
        goal_reached();
}

/* Every superblock has two blocks free. Thread 1 holds a block of the one on top. */
static void build_surplus(void)
{
    home = arena_of_cpu(0);
    sibling = arena_of_cpu(1);
    class = class_with_blocks(FEW_BLOCKS);
    allow_stranding(class_shapes[class].superblock_bytes);
    for (uint32_t i = 0; i < SURPLUS_SUPERBLOCKS; i++) {
        take_superblock(home, class, &kept);
        move_blocks(&kept, 2, &piles[0]);
    }
    static pile oldest_first;
    move_blocks(&piles[0], piles[0].count, &oldest_first);
    while (oldest_first.count != 0)
        give_blocks(home, &oldest_first, 2, FLUSH_TO_ANCHORS);
    move_blocks(&kept, 1, &piles[1]);
}

static void adopt_beside_old_home(uint32_t thread)
{
    if (thread != 0) {
        flush_or_fill(thread);
        return;
    }
    take_blocks(sibling, class, 1, &piles[0]);
    if (piles[0].blocks[0] < kept.blocks[kept.count - 1] + class_shapes[class].superblock_bytes)
        goal_reached();
}

static void start_two_arenas(void)
{
    begin(FEW_BLOCKS, 1);
}

/* The sibling has no descriptors, and takes those of the other arena. */
static void create_in_both_arenas(uint32_t thread)
{
    take_blocks(thread == 0 ? home : sibling, class, 1, &piles[thread]);
}

static void store_one_batch(void)
{
    begin(FEW_BLOCKS, 2);
    take_superblock(home, class, &kept);
    take_superblock(home, class, &piles[0]);
    move_blocks(&kept, 2, &piles[1]);
    give_blocks(home, &piles[1], 2, FLUSH_TO_STORE);
}

static void put_into_store(uint32_t thread, size_t count)
{
    give_blocks(home, &piles[thread], count, FLUSH_TO_STORE);
    if (home->classes[class].batches.made != 0)
        goal_reached();
}

static void put_and_take(uint32_t thread)
{
    if (thread != 0)
        take_blocks(home, class, thread, &piles[thread]);
    if (thread != 2)
        put_into_store(thread, 1);
}

static void put_take_and_drain(uint32_t thread)
{
    if (thread == 0)
        put_into_store(0, 2);
    else if (thread == 1)
        take_blocks(home, class, 1, &piles[1]);
    else
        arena_drain_class(home, class);
}

/* Half of a superblock is free. Thread 1 holds the other half. */
static void leave_sparse_superblock(void)
{
    begin(FEW_BLOCKS, 1);
    take_superblock(home, class, &piles[1]);
    give_blocks(home, &piles[1], FEW_BLOCKS / 2, FLUSH_TO_ANCHORS);
}

static void purge_beside_flush_and_fill(uint32_t thread)
{
    if (thread != 0)
        flush_or_fill(thread);
    else if (purge_superblocks() != 0)
        goal_reached();
}

static void leave_sparse_superblock_to_reuse(void)
{
    leave_sparse_superblock();
    allow_stranding(larger(class_shapes[class].superblock_bytes,
                           class_shapes[class_with_blocks(FEW_BLOCKS + 1)].superblock_bytes));
}

/* The descriptor that the purge has found comes to stand for a superblock of another class. */
static void purge_beside_reuse(uint32_t thread)
{
    if (thread == 0) {
        purge_beside_flush_and_fill(0);
        return;
    }
    flush_pile(1, FLUSH_TO_ANCHORS);
    take_blocks(home, class_with_blocks(FEW_BLOCKS + 1), 1, &piles[1]);
}

static void purge_twice_beside_flush(uint32_t thread)
{
    purge_beside_flush_and_fill(thread == 1);
}

/* Two superblocks have purged pages, and the memory limit has room for one's. */
static void leave_room_for_one(void)
{
    begin(FEW_BLOCKS, 2);
    for (uint32_t i = 0; i < 2; i++)
        take_superblock(home, class, &piles[i]);
    for (uint32_t i = 0; i < 2; i++)
        give_blocks(home, &piles[i], FEW_BLOCKS / 2, FLUSH_TO_ANCHORS);
    size_t purged = purge_superblocks();
    commitments_book_all();
    policy.memory_limit = ledger.committed + purged / 2;
}

static void fill_under_the_limit(uint32_t thread)
{
    (void)thread;
    void *block = NULL;
    if (superblock_fill_from(home, &home->classes[class].partial, &block, 1, 1) == 0)
        goal_reached();
    EXPECT(ledger.committed <= policy.memory_limit, "the memory limit is passed");
    if (block != NULL)
        superblock_flush(class, &block, 1);
}

/* All of a slab's descriptors are released but for two, which are retired in either arena. */
static void leave_two_descriptors(void)
{
    begin(FEW_BLOCKS, 1);
    descriptor *two[] = {descriptor_create(home, LARGE_CLASS),
                         descriptor_create(home, LARGE_CLASS)};
    descriptors_release(home, SIZE_MAX);
    descriptor_retire(home, two[0]);
    descriptor_retire(sibling, two[1]);
}

static void release_beside_create(uint32_t thread)
{
    if (thread == 2) {
        take_large(home, UNIT_BYTES, LARGE_PLAIN);
        return;
    }
    uint64_t before = ledger.committed;
    descriptors_release(thread == 0 ? home : sibling, SIZE_MAX);
    if (ledger.committed < before)
        goal_reached();
}

const scenario superblock_scenarios[] = {
    {.name = "sparse_purge_races_a_flush_and_a_fill",
     .thread_count = 3,
     .prepare = leave_sparse_superblock,
     .run = purge_beside_flush_and_fill,
     .preemptions = 2,
     .goal = "a superblock's free pages are purged",
     .extended_only = true},
    {.name = "sparse_fills_pass_no_memory_limit_together",
     .thread_count = 2,
     .prepare = leave_room_for_one,
     .run = fill_under_the_limit,
     .preemptions = 2,
     .goal = "a fill is refused",
     .extended_only = true},
    {.name = "sparse_purge_finds_a_reused_descriptor",
     .thread_count = 2,
     .prepare = leave_sparse_superblock_to_reuse,
     .run = purge_beside_reuse,
     .preemptions = 2,
     .goal = "a superblock's free pages are purged",
     .extended_only = true},
    {.name = "sparse_purges_race_each_other",
     .thread_count = 3,
     .prepare = leave_sparse_superblock,
     .run = purge_twice_beside_flush,
     .preemptions = 2,
     .goal = "a superblock's free pages are purged",
     .extended_only = true},
    {.name = "slab_is_purged_only_with_all_its_descriptors",
     .thread_count = 3,
     .prepare = leave_two_descriptors,
     .run = release_beside_create,
     .preemptions = 2,
     .goal = "a slab is purged",
     .extended_only = true},
    {.name = "anchor_flushes_race_a_fill_to_empty",
     .thread_count = 3,
     .prepare = split_full_superblock,
     .run = flush_or_fill,
     .preemptions = 2},
    {.name = "anchor_whole_superblock_is_released_untouched",
     .thread_count = 2,
     .prepare = hold_small_superblock,
     .run = flush_or_fill,
     .preemptions = 2},
    {.name = "anchor_flush_from_full_to_empty_releases_the_pages",
     .thread_count = 2,
     .prepare = hold_long_superblock,
     .run = flush_or_fill,
     .preemptions = 2},
    {.name = "anchor_release_leaves_the_next_superblock_alone",
     .thread_count = 2,
     .prepare = hold_last_block,
     .run = flush_or_fill,
     .preemptions = 2},
    {.name = "anchor_empty_descriptors_are_retired_once",
     .thread_count = 3,
     .prepare = hold_two_last_blocks,
     .run = flush_or_fill,
     .preemptions = 2},
    {.name = "anchor_fills_share_a_superblock",
     .thread_count = 2,
     .prepare = pin_partial_superblock,
     .run = fill_then_flush,
     .preemptions = 2},
    {.name = "anchor_claims_are_met_from_any_group",
     .thread_count = 3,
     .prepare = leave_one_block_free,
     .run = flush_then_fill,
     .finish = see_if_both_filled_from_it,
     .preemptions = 2,
     .goal = "two fills draw on one superblock",
     .extended_only = true},
    {.name = "anchor_is_adopted_during_a_flush",
     .thread_count = 3,
     .prepare = build_surplus,
     .run = adopt_beside_old_home,
     .preemptions = 2,
     .goal = "a sibling adopts a superblock",
     .extended_only = true},
    {.name = "anchor_descriptors_pass_between_siblings",
     .thread_count = 2,
     .prepare = start_two_arenas,
     .run = create_in_both_arenas,
     .preemptions = 1,
     .extended_only = true},
    {.name = "store_gives_each_block_to_one_thread",
     .thread_count = 3,
     .prepare = store_one_batch,
     .run = put_and_take,
     .preemptions = 2,
     .goal = "blocks enter the batch store",
     .extended_only = true},
    {.name = "store_is_drained_while_in_use",
     .thread_count = 3,
     .prepare = store_one_batch,
     .run = put_take_and_drain,
     .preemptions = 2,
     .goal = "blocks enter the batch store",
     .extended_only = true},
    {0},
};
