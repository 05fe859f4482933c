/* A superblock's free blocks as the paper has them, for the baseline: a list that lies in the
 * blocks.
 *
 * The anchor holds the list's first node and its count of blocks. A fill takes the whole list in
 * one exchange and reads links only afterwards, so the anchor needs no ABA tag. */
#pragma once

#include "arenas/blocks/descriptor.h"

/* One node stands for any of the blocks of its group, so that neighbours cost one write between
 * them. The anchor's count ends the list. */
typedef struct {
    uint64_t blocks;
    uint32_t next; /* the index of the block that holds the next node */
} __attribute__((may_alias)) free_node;

_Static_assert(sizeof(free_node) <= BLOCK_ALIGNMENT, "a node fits the smallest block");

/* Nodes on their way to an anchor. It starts as zero. */
typedef struct {
    free_node *last;
    uint32_t first;
} free_chain;

static inline void free_blocks_clear(descriptor *superblock, bool is_fresh)
{
    (void)is_fresh;
    relaxed_store(&superblock->anchor, 0);
}

static inline bool anchor_is_full(uint32_t anchor)
{
    return anchor_count(anchor) == 0;
}

static inline int64_t anchor_idle_bytes(uint32_t anchor)
{
    (void)anchor;
    return 0;
}

static inline uint32_t anchor_after_claim(uint32_t anchor, size_t want)
{
    (void)anchor;
    (void)want;
    return 0;
}

/* The list lies in the free blocks, so their pages stay. */
static inline size_t anchor_purged_bytes(uint32_t anchor)
{
    (void)anchor;
    return 0;
}

static inline void free_blocks_add(const descriptor *superblock, free_chain *self, uint32_t group,
                                   uint64_t bits)
{
    uint32_t index = group * GROUP_BLOCKS + lowest_bit(bits);
    free_node *node = descriptor_block(superblock, index);
    *node = (free_node){bits, self->first};
    self->first = index;
    if (self->last == NULL)
        self->last = node;
}

static inline uint32_t anchor_first(uint32_t anchor)
{
    return anchor >> 16;
}

/* Puts the nodes, which have `count` blocks, before the anchor's. */
static inline uint32_t free_blocks_offer(descriptor *superblock, const free_chain *self,
                                         uint32_t count)
{
    uint32_t all = descriptor_shape(superblock)->blocks;
    uint32_t old = shared_load(&superblock->anchor, relaxed);
    uint32_t anchor = 0;
    do {
        if (anchor_count(old) + count > all)
            misuse("double free", self->last);
        self->last->next = anchor_first(old);
        anchor = self->first << 16 | (anchor_count(old) + count);
        /* Release: whoever takes the list must see its nodes. Acquire: if this empties the
         * superblock, every other use of its pages comes before their release. */
    } while (!shared_cas(&superblock->anchor, &old, anchor, acq_rel, relaxed));
    return old;
}

static inline uint32_t count_bits(uint64_t bits)
{
    return (bits & (bits - 1)) == 0 ? 1 : (uint32_t)__builtin_popcountll(bits);
}

/* Empties the anchor. Unless all the blocks were free, sets `groups` to them. */
static inline uint32_t free_blocks_claim(descriptor *superblock, size_t want, size_t purged,
                                         uint64_t *groups)
{
    (void)want;
    (void)purged;
    /* Acquire: pairs with every flush that built the list. */
    uint32_t anchor = shared_update(exchange, &superblock->anchor, 0, acquire);
    const class_shape *shape = descriptor_shape(superblock);
    if (anchor_count(anchor) == shape->blocks)
        return anchor;
    memset(groups, 0, group_count(shape) * sizeof *groups);
    uint32_t index = anchor_first(anchor);
    for (uint32_t left = anchor_count(anchor); left != 0;) {
        const free_node *node = descriptor_block(superblock, index);
        uint32_t group = index / GROUP_BLOCKS;
        uint64_t bits = node->blocks;
        uint32_t count = count_bits(bits);
        bool sound = bits != 0 && lowest_bit(bits) == index % GROUP_BLOCKS && count <= left &&
                     (bits & (groups[group] | ~group_bits(shape, group))) == 0;
        left -= count;
        index = node->next;
        if (!sound || (left != 0 && index >= shape->blocks))
            misuse("double free, or write to a freed block", node);
        groups[group] |= bits;
    }
    return anchor;
}

static inline bool free_blocks_take(descriptor *superblock, void *const *blocks, size_t count)
{
    (void)superblock;
    (void)blocks;
    (void)count;
    return false;
}

static inline const void *free_blocks_record_of(descriptor *superblock, uint32_t group,
                                                const void *block)
{
    (void)superblock;
    (void)group;
    return block;
}
