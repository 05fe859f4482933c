/* A superblock's free blocks as bits in its descriptor, so that no fill or flush touches a block.
 *
 * The anchor counts the bits that nobody has a claim to. A flush sets bits and then raises the
 * count. A fill lowers the count and then clears as many bits, whichever it finds. So there is a
 * bit for every claim, wherever other threads have stopped, and a fill looks again only if another
 * has got further. While a thread is between its two steps the count is short of all the blocks, so
 * the superblock cannot become EMPTY under it. A word's value is its whole state, so ABA is
 * harmless.
 *
 * A purge takes blocks as a fill does, but leaves the descriptor on its stack. So the anchor says
 * that it is there even with no count, and has the class, against which a stale id's count is read:
 *
 *     fresh:1 | listed:1 | purged pages:6 | class:7 | count:16 */
#pragma once

#include "arenas/base/system.h"
#include "arenas/blocks/descriptor.h"

enum {
    ANCHOR_CLASS_SHIFT = 16,
    ANCHOR_PURGED_SHIFT = ANCHOR_CLASS_SHIFT + CLASS_BITS,
    PURGED_LIMIT = 64,
    ANCHOR_LISTED = PURGED_LIMIT << ANCHOR_PURGED_SHIFT,
    ANCHOR_FRESH = ANCHOR_LISTED << 1, /* some blocks have never been handed out */
};

static inline size_class anchor_class(uint32_t anchor)
{
    return (anchor >> ANCHOR_CLASS_SHIFT) % CLASS_LIMIT;
}

static inline bool anchor_is_full(uint32_t anchor)
{
    return anchor_count(anchor) == 0 && (anchor & ANCHOR_LISTED) == 0;
}

/* Of its free blocks' pages, since the last fill. */
static inline size_t anchor_purged_bytes(uint32_t anchor)
{
    return (size_t)(anchor >> ANCHOR_PURGED_SHIFT) % PURGED_LIMIT * SMALLEST_PAGE;
}

static inline bool anchor_is_half_free(uint32_t anchor)
{
    uint32_t all = class_shapes[anchor_class(anchor)].blocks;
    return 2 * anchor_count(anchor) >= all && anchor_count(anchor) < all;
}

/* How much counts as idle: the least that a purge would gain. A superblock of one unit has none, or
 * a heap that is freed in no order would purge each just before it became EMPTY. */
static inline int64_t anchor_idle_bytes(uint32_t anchor)
{
    const class_shape *shape = &class_shapes[anchor_class(anchor)];
    if (shape->superblock_bytes == UNIT_BYTES || !anchor_is_half_free(anchor) ||
        (anchor & ANCHOR_FRESH) != 0)
        return 0;
    size_t page = system_page_size();
    size_t pinned = round_up(shape->size + excess(page, shape->size & -shape->size), page);
    return (int64_t)excess(shape->superblock_bytes,
                           (shape->blocks - anchor_count(anchor)) * pinned +
                               anchor_purged_bytes(anchor));
}

static inline uint32_t anchor_after_claim(uint32_t anchor, size_t want)
{
    uint32_t left = (uint32_t)excess(anchor_count(anchor), want);
    return left | anchor_class(anchor) << ANCHOR_CLASS_SHIFT |
           (left != 0 ? anchor & ANCHOR_FRESH : 0);
}

/* Bits need nothing kept between the steps of a flush. */
typedef struct {
    char nothing;
} free_chain;

static inline void free_blocks_clear(descriptor *superblock, bool is_fresh)
{
    for (uint32_t group = 0; group < group_count(descriptor_shape(superblock)); group++)
        relaxed_store(&superblock->free_map[group], 0);
    relaxed_store(&superblock->anchor, (uint32_t)superblock->class << ANCHOR_CLASS_SHIFT |
                                           (is_fresh ? ANCHOR_FRESH : 0));
}

static inline void free_blocks_add(descriptor *superblock, free_chain *chain, uint32_t group,
                                   uint64_t bits)
{
    (void)chain;
    /* Release: the blocks change hands here, perhaps before they are counted. */
    uint64_t twice = bits & shared_update(fetch_or, &superblock->free_map[group], bits, release);
    if (unlikely(twice != 0))
        misuse("double free",
               descriptor_block(superblock, group * GROUP_BLOCKS + lowest_bit(twice)));
}

/* Counts the blocks that were added. Returns the anchor before. */
static inline uint32_t free_blocks_offer(descriptor *superblock, const free_chain *chain,
                                         uint32_t count)
{
    (void)chain;
    /* Release: a fill that claims them must find their bits. Acquire: if this empties the
     * superblock, every other use of its pages comes before their release. Sequentially
     * consistent: see region_mark_chunk. */
    return shared_update(fetch_add, &superblock->anchor, count, seq_cst);
}

/* Claims up to `want` blocks, or none if all are free or if other than `purged` bytes have been
 * purged. Returns the anchor before. */
static inline uint32_t free_blocks_claim(descriptor *superblock, size_t want, size_t purged,
                                         const uint64_t *groups)
{
    (void)groups;
    uint32_t all = descriptor_shape(superblock)->blocks;
    /* Acquire: pairs with every offer. */
    uint32_t anchor = shared_load(&superblock->anchor, acquire);
    while (anchor_count(anchor) != all && anchor_purged_bytes(anchor) == purged &&
           !shared_cas(&superblock->anchor, &anchor, anchor_after_claim(anchor, want), acquire,
                       acquire)) {
    }
    return anchor;
}

/* Takes the blocks that were claimed, the lowest for the last place. */
static inline bool free_blocks_take(descriptor *superblock, void **blocks, size_t count)
{
    const class_shape *shape = descriptor_shape(superblock);
    for (uint32_t group = 0; count != 0; group = group + 1 < group_count(shape) ? group + 1 : 0) {
        _Atomic uint64_t *word = &superblock->free_map[group];
        for (uint64_t bits = shared_load(word, relaxed); bits != 0;) {
            uint64_t rest = bits;
            size_t left =
                group_deal(superblock->pages.start, shape->size, group, &rest, blocks, count);
            /* Acquire: pairs with the adding of these bits. */
            if (shared_cas(word, &bits, rest, acquire, relaxed)) {
                count = left;
                break;
            }
        }
    }
    return true;
}

static inline const void *free_blocks_record_of(descriptor *superblock, uint32_t group,
                                                const void *block)
{
    (void)block;
    return &superblock->free_map[group];
}
