/* A superblock's free blocks as the paper has them, for the baseline: a list that lies in the
 * blocks.
 *
 * The anchor holds the list's first node and its count of blocks. A fill takes the whole list in
 * one exchange and reads links only afterwards, so the anchor needs no ABA tag. */
#pragma once

#include "arenas/descriptor.h"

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
} free_list;

static inline void free_list_add(free_list *self, const descriptor *superblock, uint32_t group,
                                 uint64_t bits)
{
    uint32_t index = group * GROUP_BLOCKS + lowest_bit(bits);
    free_node *node = descriptor_block(superblock, index);
    *node = (free_node){bits, self->first};
    self->first = index;
    if (self->last == NULL)
        self->last = node;
}

/* Puts the nodes, which have `count` blocks, before the anchor's. Returns its count before. */
uint32_t free_list_offer(const free_list *self, descriptor *superblock, uint32_t count);

/* Empties the anchor and returns its count. Unless all the blocks were free, sets `groups` to them.
 */
uint32_t free_list_take(descriptor *superblock, uint64_t *groups);
