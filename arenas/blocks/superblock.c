#include "arenas/blocks/superblock.h"

#include "arenas/base/ledger.h"
#include "arenas/blocks/arena.h"
#include "arenas/blocks/sparse.h"
#include "arenas/blocks/stagger.h"
#include "arenas/pages/commitment.h"
#include "arenas/pages/idle.h"

enum {
    PREFETCH_DISTANCE = 16,   /* about as many misses as a core keeps in flight */
    CLASS_STAGGER_LINES = 23, /* odd, so that no two classes get the same line of a page */
    PRUNE_AT_ONCE = 4,        /* more than the one EMPTY descriptor that each prune comes with */
    MOST_BURIED = 1024, /* under live ones, before a deeper prune; that then takes about 0.2 ms */
};

static void retire_or_push(arena *home, descriptor *popped, tagged_stack *onto)
{
    /* Acquire: the thread that emptied it has finished reading it. */
    if (anchor_count(shared_load(&popped->anchor, acquire)) == descriptor_shape(popped)->blocks)
        descriptor_retire(home, popped);
    else
        stack_push(onto, &popped->entry);
}

/* An EMPTY descriptor waits on its stack for a fill, which may never come. */
static void prune(arena *home, size_class class)
{
    arena_class *own = &home->classes[class];
    for (uint32_t i = 0; i < PRUNE_AT_ONCE; i++) {
        descriptor *top = stack_peek(&own->partial);
        if (top == NULL)
            return;
        if (anchor_count(relaxed_load(&top->anchor)) != class_shapes[class].blocks) {
            if (i == 0 &&
                shared_update(fetch_add, &own->buried, 1, relaxed) % MOST_BURIED == MOST_BURIED - 1)
                superblocks_prune(home, class, (size_t)PRUNE_AT_ONCE * MOST_BURIED);
            return;
        }
        top = stack_pop(&own->partial);
        if (top != NULL)
            retire_or_push(home, top, &own->partial);
    }
}

/* Passes over the live ones too. Otherwise a heap that was freed in no order would keep nearly all
 * its descriptors. */
void superblocks_prune(arena *home, size_class class, size_t most)
{
    tagged_stack *partial = &home->classes[class].partial;
    tagged_stack live = {0};
    for (descriptor *top = NULL; most > 0 && (top = stack_pop(partial)) != NULL; most--)
        retire_or_push(home, top, &live);
    for (stack_entry *each = stack_pop(&live); each != NULL; each = stack_pop(&live))
        stack_push(partial, each);
}

static inline void count_idle(arena *home, uint32_t before, uint32_t after)
{
    int64_t change = anchor_idle_bytes(after) - anchor_idle_bytes(before);
    if (change != 0)
        idle_count(&home->pages, change);
}

static void release_pages(arena *home, size_class class, page_run pages, size_t purged)
{
    /* First, because the next holder of the pages writes these entries. */
    page_map_set(pages.start, pages.size, 0, 0);
    counter_subtract(&home->classes[class].superblocks, 1);
    if (purged != 0 || policy_is_past_threshold(class_shapes[class].size)) {
        counter_subtract(&home->classes[class].purged_inside, purged);
        page_source_give_purged(&home->pages, pages, purged);
    } else {
        page_source_restock(&home->pages, pages);
    }
}

/* Returns the count of free blocks that it left. */
static inline uint32_t offer(descriptor *superblock, const free_chain *list, uint32_t amount)
{
    /* Once the anchor is updated, the descriptor may be anyone's. */
    arena *home = descriptor_home(superblock);
    page_run pages = superblock->pages;
    size_class class = superblock->class;

    uint32_t before = free_blocks_offer(superblock, list, amount);
    uint32_t count = anchor_count(before + amount);
    count_idle(home, before, before + amount);
    if (count < class_shapes[class].blocks) {
        if (anchor_is_full(before))
            stack_push(&home->classes[class].partial, &superblock->entry);
        return count;
    }
    release_pages(home, class, pages, anchor_purged_bytes(before + amount));
    if (anchor_is_full(before))
        descriptor_retire(home, superblock);
    else
        prune(home, class);
    return count;
}

uint32_t superblock_offer(descriptor *superblock, uint32_t amount)
{
    return offer(superblock, &(free_chain){0}, amount);
}

/* For blocks that have been in use. Tells the sweep of a superblock that is half free. */
static inline void offer_used(descriptor *superblock, const free_chain *list, uint32_t count)
{
    page_run pages = superblock->pages;
    uint32_t all = descriptor_shape(superblock)->blocks;
    page_heap *heap = descriptor_home(superblock)->pages.heap;
    count = offer(superblock, list, count);
    if (2 * count < all || count == all || pages.region == NULL)
        return;
    region_mark_chunk(pages.region, unit_in_window(pages.start), CHUNK_SPARSE | CHUNK_UNSWEPT);
    page_heap_raise(&heap->has_sparse);
}

/* Hands out the lowest `want` of the `count` blocks in `groups`, and offers the others. */
static size_t deal(descriptor *superblock, const uint64_t *groups, uint32_t count, void **blocks,
                   size_t want)
{
    const class_shape *shape = descriptor_shape(superblock);
    size_t taken = smaller(want, count);
    size_t room = taken;
    free_chain rest = {0};
    for (uint32_t group = 0; group < group_count(shape); group++) {
        uint64_t bits = groups[group];
        room = group_deal(superblock->pages.start, shape->size, group, &bits, blocks, room);
        if (bits != 0)
            free_blocks_add(superblock, &rest, group, bits);
    }
    if (taken < count)
        offer(superblock, &rest, count - (uint32_t)taken);
    return taken;
}

static void set_home(descriptor *superblock, arena *home)
{
    /* Release: a flusher that reads it goes on to use the arena. */
    shared_store(&superblock->home, home, release);
    page_map_set(superblock->pages.start, superblock->pages.size,
                 route_of(home->number, superblock->class), superblock->entry.id);
}

static void adopt(descriptor *superblock, arena *home)
{
    /* Acquire and release: whoever reads an arena here goes on to use it. */
    arena *former = shared_update(exchange, &superblock->home, home, acq_rel);
    counter_subtract(&former->classes[superblock->class].superblocks, 1);
    counter_add(&home->classes[superblock->class].superblocks, 1);
    set_home(superblock, home);
}

/* Its purged pages count against the memory limit before the claim, so that no threads pass the
 * limit together. Returns false, with no claim, if it refuses. */
static bool claim(arena *self, descriptor *superblock, size_t want, uint64_t *groups,
                  uint32_t *anchor)
{
    uint32_t all = descriptor_shape(superblock)->blocks;
    for (size_t purged = 0;; purged = anchor_purged_bytes(*anchor)) {
        if (purged != 0 && !commitment_take(self->pages.heap, purged))
            return false;
        *anchor = free_blocks_claim(superblock, want, purged, groups);
        bool is_claimed = anchor_count(*anchor) != all && anchor_purged_bytes(*anchor) == purged;
        if (purged != 0 && !is_claimed)
            commitment_cancel(self->pages.heap, purged);
        if (is_claimed || anchor_count(*anchor) == all)
            return true;
    }
}

static void note_refault(arena *self, descriptor *superblock, size_t bytes)
{
    counter_subtract(&self->classes[superblock->class].purged_inside, bytes);
    huge_pages_for_refill(self->pages.heap, superblock->pages);
    idle_note_fresh(&self->pages, bytes, true);
}

size_t superblock_fill(arena *self, descriptor *superblock, void **blocks, size_t want)
{
    uint32_t all = descriptor_shape(superblock)->blocks;
    uint64_t groups[MOST_GROUPS];
    uint32_t anchor = 0;
    if (!claim(self, superblock, want, groups, &anchor))
        return FILL_REFUSED;
    uint32_t count = anchor_count(anchor);
    if (count == all)
        descriptor_retire(self, superblock);
    if (count == all || count == 0) /* a purge has the blocks, and will push it again */
        return 0;
    if (anchor_purged_bytes(anchor) != 0)
        note_refault(self, superblock, anchor_purged_bytes(anchor));
    count_idle(self, anchor, anchor_after_claim(anchor, want));
    /* We hold blocks or a claim to them, so it cannot become EMPTY. A flush that still goes by the
     * old home only puts it on that arena's stack, whose next fill comes here in turn. */
    if (relaxed_load(&superblock->home) != self ||
        route_home(page_map_route(superblock->pages.start)) != self->number)
        adopt(superblock, self);
    if (!free_blocks_take(superblock, blocks, smaller(count, want)))
        return deal(superblock, groups, count, blocks, want);
    if (count > want)
        stack_push(&self->classes[superblock->class].partial, &superblock->entry);
    return smaller(count, want);
}

size_t superblock_fill_from(arena *self, tagged_stack *partial, void **blocks, size_t want,
                            uint32_t most)
{
    size_t count = 0;
    while (count < want && most > 0) {
        descriptor *superblock = stack_pop(partial);
        if (superblock == NULL)
            break;
        size_t taken = superblock_fill(self, superblock, blocks + count, want - count);
        if (taken == FILL_REFUSED) {
            stack_push(partial, &superblock->entry);
            break;
        }
        count += taken;
        most -= taken != 0;
    }
    return count;
}

size_t superblock_create(arena *self, size_class class, page_run pages, void **blocks, size_t want)
{
    descriptor *superblock = descriptor_create(self, class);
    if (superblock == NULL) {
        page_source_restock(&self->pages, pages);
        return 0;
    }
    superblock->pages = pages;
    free_blocks_clear(superblock, want < class_shapes[class].blocks);
    set_home(superblock, self);
    counter_add(&self->classes[class].superblocks, 1);

    const class_shape *shape = &class_shapes[class];
    uint64_t groups[MOST_GROUPS] = {0};
    for (uint32_t group = 0; group < group_count(shape); group++)
        groups[group] = group_bits(shape, group);
    /* The blocks that a cache hands out most are the first that it got. Those of all classes would
     * lie at the start of a page, so each class passes over some cache lines at first. */
    size_t passed =
        STAGGERS ? (size_t) class * CLASS_STAGGER_LINES * CACHE_LINE % SMALLEST_PAGE / shape->size
                 : 0;
    passed = smaller(passed, excess(shape->blocks, want));
    for (uint32_t group = 0; group * (size_t)GROUP_BLOCKS < passed; group++) {
        uint64_t bits = UINT64_MAX >> excess((group + 1) * (size_t)GROUP_BLOCKS, passed);
        groups[group] &= ~bits;
        free_blocks_add(superblock, &(free_chain){0}, group, bits);
    }
    return deal(superblock, groups, shape->blocks, blocks, want);
}

/* For the thread that holds every block: the superblock is FULL, and nobody else can reach it. */
static void release_whole(descriptor *superblock)
{
    arena *home = descriptor_home(superblock);
    if (anchor_count(relaxed_load(&superblock->anchor)) != 0)
        misuse("double free", superblock->pages.start);
    release_pages(home, superblock->class, superblock->pages, 0);
    descriptor_retire(home, superblock);
}

/* How many of the first `most` blocks follow each other at this distance. */
static size_t stride_length(void *const *blocks, size_t most, uintptr_t stride)
{
    uintptr_t expected = (uintptr_t)blocks[0];
    size_t length = 1;
#pragma GCC unroll 4
    for (; length < most; length++) {
        expected += stride;
        if ((uintptr_t)blocks[length] != expected)
            break;
    }
    return length;
}

/* Programs often free blocks in the order of their addresses, or the reverse. Returns how many of
 * them, from the first on, are such neighbours in its group, and sets `bits` to them. */
static size_t take_neighbours(const class_shape *shape, uint32_t index, void *const *blocks,
                              size_t count, uint64_t *bits)
{
    uint32_t place = index % GROUP_BLOCKS;
    uintptr_t stride = count > 1 ? (uintptr_t)blocks[1] - (uintptr_t)blocks[0] : 0;
    size_t length = 1;
    if (stride == shape->size) {
        length = stride_length(
            blocks, smaller(count, smaller(GROUP_BLOCKS - place, shape->blocks - index)), stride);
    } else if (-stride == shape->size) {
        length = stride_length(blocks, smaller(count, place + 1), stride);
        place -= (uint32_t)length - 1;
    }
    *bits = UINT64_MAX >> (GROUP_BLOCKS - length) << place;
    return length;
}

/* Returns the leading blocks that lie in one superblock. Gives their number. */
static size_t flush_run(descriptor *superblock, void *const *blocks, size_t count)
{
    const class_shape *shape = descriptor_shape(superblock);
    uintptr_t start = (uintptr_t)superblock->pages.start;
    size_t span = (size_t)shape->blocks * shape->size;
    free_chain list = {0};
    uint32_t group = 0;
    uint64_t bits = 0;
    size_t done = 0;
    while (done < count) {
        size_t offset = (uintptr_t)blocks[done] - start;
        if (offset >= span)
            break;
        uint32_t index = class_block_index(shape, offset);
        if (index / GROUP_BLOCKS != group) {
            if (bits != 0)
                free_blocks_add(superblock, &list, group, bits);
            group = index / GROUP_BLOCKS;
            bits = 0;
        }
        uint64_t more = 0;
        size_t length = take_neighbours(shape, index, blocks + done, count - done, &more);
        if (unlikely((bits & more) != 0))
            misuse("double free",
                   descriptor_block(superblock, group * GROUP_BLOCKS + lowest_bit(bits & more)));
        bits |= more;
        done += length;
    }
    if (bits == 0)
        misuse("invalid pointer", blocks[0]);
    if (done == shape->blocks && shape->blocks <= GROUP_BLOCKS) {
        release_whole(superblock);
        return done;
    }
    free_blocks_add(superblock, &list, group, bits);
    offer_used(superblock, &list, (uint32_t)done);
    return done;
}

void superblock_flush_one(descriptor *superblock, void *block)
{
    const class_shape *shape = descriptor_shape(superblock);
    uint32_t index = class_block_index(shape, (size_t)((char *)block - superblock->pages.start));
    if (unlikely(index >= shape->blocks ||
                 stagger_origin(shape, block) != descriptor_block(superblock, index)))
        misuse("invalid pointer, inside a block", block);
    if (shape->blocks == 1) {
        release_whole(superblock);
        return;
    }
    free_chain list = {0};
    free_blocks_add(superblock, &list, index / GROUP_BLOCKS, (uint64_t)1 << index % GROUP_BLOCKS);
    offer_used(superblock, &list, 1);
}

void superblock_flush(size_class class, void *const *blocks, size_t count)
{
    size_t fetched = 0;
    for (size_t done = 0; done < count;) {
        /* With scattered blocks, each update would otherwise wait for its cache misses. */
        size_t ahead = smaller(done + PREFETCH_DISTANCE, count);
        if (!in_same_unit(blocks[done], blocks[ahead - 1])) {
            for (fetched = larger(fetched, done); fetched < ahead; fetched++)
                superblock_prefetch(class, blocks[fetched]);
        }
        descriptor *superblock = descriptor_of_live(blocks[done]);
        if (superblock->class != class)
            misuse("double free", blocks[done]);
        done += flush_run(superblock, blocks + done, count - done);
    }
}
