#include "arenas/free_list.h"

static uint32_t anchor_first(uint32_t anchor)
{
    return anchor >> 16;
}

uint32_t free_list_offer(const free_list *self, descriptor *superblock, uint32_t count)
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
    return anchor_count(old);
}

static uint32_t count_bits(uint64_t bits)
{
    return (bits & (bits - 1)) == 0 ? 1 : (uint32_t)__builtin_popcountll(bits);
}

uint32_t free_list_take(descriptor *superblock, uint64_t *groups)
{
    /* Acquire: pairs with every flush that built the list. */
    uint32_t anchor = shared_update(exchange, &superblock->anchor, 0, acquire);
    const class_shape *shape = descriptor_shape(superblock);
    if (anchor_count(anchor) == shape->blocks)
        return shape->blocks;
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
    return anchor_count(anchor);
}
