/* Pages cut into blocks of one class, and the paper's anchor that tracks the free ones.
 *
 * The anchor is one word, with the count of free blocks. Which they are is kept by free_map.h, or
 * in the baseline by free_list.h. The count is the state:
 *
 *   FULL      none is free. The descriptor is on no stack.
 *   PARTIAL   some are. Whoever made it so pushes it on its home's partial stack, and so does a
 *             fill that leaves it so.
 *   EMPTY     all are. Whoever made it so releases the pages. The descriptor is retired by that
 *             thread if the superblock was FULL, and otherwise by whoever pops it.
 *
 * All blocks are passed in arrays whose last element is to be used first. */
#pragma once

#include "arenas/blocks/free_blocks.h"

/* Takes up to `want` blocks from a descriptor that the caller popped from a partial stack, and
 * makes `self` its home. Returns their number, which is 0 if it was EMPTY, or if a purge had them
 * all. After FILL_REFUSED, by the memory limit, the descriptor is still the caller's. */
#define FILL_REFUSED SIZE_MAX
size_t superblock_fill(arena *self, descriptor *superblock, void **blocks, size_t want);

/* Takes up to `want` blocks from at most `most` superblocks of a partial stack. */
size_t superblock_fill_from(arena *self, tagged_stack *partial, void **blocks, size_t want,
                            uint32_t most);

/* Makes a superblock of `pages` and takes up to `want` blocks from it. Returns their number. If
 * that is 0 there was no memory, and the pages have been given back. */
size_t superblock_create(arena *self, size_class class, page_run pages, void **blocks, size_t want);

/* Returns blocks to their anchors, with one update for each run from one superblock. */
void superblock_flush(size_class class, void *const *blocks, size_t count);

/* The same for one block. */
void superblock_flush_one(descriptor *superblock, void *block);

/* Retires the EMPTY descriptors among the top `most` of a partial stack. */
void superblocks_prune(arena *home, size_class class, size_t most);

/* Fetches the lines that a flush of this block will write. */
static inline void superblock_prefetch(size_class class, const void *block)
{
    descriptor *superblock = descriptor_of(block);
    /* Only superblocks of one unit have several groups. */
    uint32_t index = class_block_index(&class_shapes[class], (uintptr_t)block % UNIT_BYTES);
    __builtin_prefetch(superblock, 1);
    __builtin_prefetch(free_blocks_record_of(superblock, index / GROUP_BLOCKS, block), 1);
}
