#include "arenas/blocks/sparse.h"

#include "arenas/blocks/arena.h"
#include "arenas/blocks/free_map.h"
#include "arenas/blocks/free_pages.h"
#include "arenas/pages/commitment.h"

enum {
    EFFORT_OF_LOOK = 60,                 /* at a descriptor, which misses the CPU's cache */
    MOST_MENDED_HOLES = CHUNK_BYTES / 8, /* fewer are not worth a split */
};

/* The superblock that starts in this unit, or NULL. Nothing is held, so it may be anything by now:
 * only its atomic members can be read. */
static descriptor *superblock_at(region *where, uint32_t unit)
{
    const char *start = region_run(where, unit, 1).start;
    uint32_t id = page_map_descriptor(start);
    bool starts_here = id != 0 && route_class(page_map_route(start)) != LARGE_CLASS &&
                       page_map_descriptor(start - UNIT_BYTES) != id;
    return starts_here ? metadata_if_known(id) : NULL;
}

/* A fresh superblock's free blocks are about to be wanted, so only a full purge takes them. */
static size_t purgeable_at(const sweep *self, region *where, uint32_t unit)
{
    descriptor *superblock = superblock_at(where, unit);
    /* Sequentially consistent: a flush raises it, and then reads the chunk's marks. */
    uint32_t anchor =
        superblock != NULL ? atomic_load_explicit(&superblock->anchor, memory_order_seq_cst) : 0;
    if ((anchor & ANCHOR_FRESH) != 0 && self->reach != PURGE_ALL)
        return 0;
    return unpurged_free_bytes(superblock, anchor, (uintptr_t)region_run(where, unit, 1).start);
}

static size_t purgeable_in_chunk(const sweep *self, region *where, uint32_t first)
{
    size_t bytes = 0;
    for (uint32_t unit = first; unit < first + CHUNK_UNITS; unit++)
        bytes += purgeable_at(self, where, unit);
    return bytes;
}

/* Claims every free block, and with them the count of purged pages. Returns the anchor before, or
 * 0. Whatever superblock the descriptor stands for by now, the claim is sound. */
static uint32_t claim_all(descriptor *superblock)
{
    uint32_t anchor = shared_load(&superblock->anchor, relaxed);
    do {
        if (!anchor_is_half_free(anchor))
            return 0;
        /* Acquire: pairs with every offer, the first of which follows the superblock's making. */
    } while (!shared_cas(&superblock->anchor, &anchor,
                         anchor_class(anchor) << ANCHOR_CLASS_SHIFT | ANCHOR_LISTED, acquire,
                         relaxed));
    return anchor;
}

/* As free_blocks_take, but as bits. */
static void take_claimed(descriptor *superblock, uint32_t count, uint64_t *groups)
{
    uint32_t all = group_count(descriptor_shape(superblock));
    for (uint32_t group = 0; count != 0; group = (group + 1) % all) {
        uint64_t bits = shared_load(&superblock->free_map[group], relaxed);
        uint64_t taken = bits;
        while (count_bits(taken) > count)
            taken &= taken - 1;
        /* Acquire: pairs with the adding of these bits. */
        if (taken != 0 &&
            shared_cas(&superblock->free_map[group], &bits, bits & ~taken, acquire, relaxed)) {
            groups[group] |= taken;
            count -= count_bits(taken);
        }
    }
}

/* Returns the bytes that the kernel took. */
static size_t discard(sweep *self, page_run whole, page_bits pages)
{
    size_t bytes = 0;
    while (pages != 0 && whole.region != NULL) {
        page_bits run = pages & ~(pages + (pages & -pages));
        char *start = whole.start + (size_t)lowest_bit(run) * SMALLEST_PAGE;
        if (purge_pages(self, (page_run){start, bytes_in(run), whole.region}))
            bytes += bytes_in(run);
        pages &= ~run;
    }
    return bytes;
}

static void purge_superblock(sweep *self, descriptor *superblock)
{
    uint32_t anchor = superblock != NULL ? claim_all(superblock) : 0;
    if (anchor == 0)
        return;
    page_heap *heap = descriptor_home(superblock)->pages.heap;
    /* Straight to the heap, where the sweep looks. */
    shared_update(fetch_sub, &heap->retention.idle, anchor_idle_bytes(anchor), relaxed);
    const class_shape *shape = descriptor_shape(superblock);
    uint64_t groups[MOST_GROUPS] = {0};
    take_claimed(superblock, anchor_count(anchor), groups);
    size_t gone = discard(self, superblock->pages,
                          covered_pages(shape, (uintptr_t)superblock->pages.start, groups));
    size_t before = anchor_purged_bytes(anchor);
    counter_add(&descriptor_home(superblock)->classes[superblock->class].purged_inside,
                gone - before);
    commitment_purge(heap, excess(gone, before));
    self->bytes += excess(gone, before);
    if (before > gone)
        commitment_take_anyway(heap, before - gone);
    for (uint32_t group = 0; group < group_count(shape); group++) {
        if (groups[group] != 0)
            free_blocks_add(superblock, NULL, group, groups[group]);
    }
    page_run pages = superblock->pages;
    uint32_t purged = (uint32_t)(gone / SMALLEST_PAGE) << ANCHOR_PURGED_SHIFT;
    uint32_t count = superblock_offer(superblock, anchor_count(anchor) | purged);
    /* A flush that came meanwhile saw too few free blocks to leave a mark. */
    if (count != anchor_count(anchor) && count != shape->blocks && pages.region != NULL) {
        region_mark_chunk(pages.region, unit_in_window(pages.start), CHUNK_SPARSE | CHUNK_UNSWEPT);
        page_heap_raise(&heap->has_sparse);
    }
}

/* The mark stays while a sweep looks, so that it hides nothing from another. It goes only if
 * no flush and no other sweep has come since. */
void sparse_purge_chunk(sweep *self, region *where, uint32_t first)
{
    _Atomic uint32_t *flags = region_chunk_flags(where, first);
    uint32_t seen = shared_load(flags, relaxed);
    uint32_t looking = 0;
    do {
        if ((self->reach != PURGE_ALL && (seen & CHUNK_UNSWEPT) == 0) ||
            !purge_is_worthwhile(self, where, first, CHUNK_BYTES))
            return;
        looking = (seen & ~(uint32_t)CHUNK_UNSWEPT) + CHUNK_LOOK;
    } while (!shared_cas(flags, &seen, looking, seq_cst, relaxed));
    self->effort -= (int64_t)CHUNK_UNITS * EFFORT_OF_LOOK;
    size_t bytes = purgeable_in_chunk(self, where, first);
    if (bytes == 0 && purgeable_in_chunk(&(sweep){.reach = PURGE_ALL}, where, first) == 0)
        shared_cas(flags, &looking, looking & ~(uint32_t)CHUNK_SPARSE, relaxed, relaxed);
    if (bytes == 0 || !purge_is_worthwhile(self, where, first, bytes))
        return;
    size_t before = self->bytes;
    uint32_t unit = first;
    for (; unit < first + CHUNK_UNITS && self->effort > 0; unit++) {
        if (purgeable_at(self, where, unit) != 0)
            purge_superblock(self, superblock_at(where, unit));
    }
    /* With no gain the pages are locked, and would use up every sweep. */
    if (unit < first + CHUNK_UNITS && (self->bytes != before || unit == first))
        region_mark_chunk(where, first, CHUNK_SPARSE | CHUNK_UNSWEPT);
}

void sparse_mend_chunk(sweep *self, region *where, uint32_t first)
{
    shared_update(fetch_and, region_chunk_flags(where, first), ~(uint32_t)CHUNK_REFILLED, seq_cst);
    self->effort -= (int64_t)CHUNK_UNITS * EFFORT_OF_LOOK;
    /* Blocks that are not known to be dense count by half: they may be filled, or freed by now. */
    size_t holes = bytes_of(chunk_bits_count(region_chunk_bits(where, RUNS_ANY, first)) +
                            relaxed_load(region_chunk_sparse_units(where, first)) / 2);
    for (uint32_t unit = first; unit < first + CHUNK_UNITS; unit++) {
        descriptor *superblock = superblock_at(where, unit);
        holes += superblock != NULL ? anchor_purged_bytes(relaxed_load(&superblock->anchor)) : 0;
    }
    if (holes >= MOST_MENDED_HOLES || !region_chunk_has(where, first, CHUNK_SPLIT))
        return;
    huge_pages_mend(where, first);
    self->effort -= EFFORT_OF_MEND;
}
