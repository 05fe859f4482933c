/* Pages cut into blocks of one class, and the paper's anchor that tracks the free ones.
 *
 * The anchor is one word: the first node of the free list, and the count of free blocks. The count
 * is the state:
 *
 *   FULL      none is free. The descriptor is on no stack.
 *   PARTIAL   some are. Whoever made it so pushes it on its home's partial stack.
 *   EMPTY     all are. Whoever made it so releases the pages. The descriptor is retired by that
 *             thread if the superblock was FULL, and otherwise by whoever pops it.
 *
 * A fill takes the whole list in one exchange and reads links only afterwards, so the anchor needs
 * no ABA tag. What it does not need it returns, as a flush would.
 *
 * All blocks are passed in arrays whose last element is to be used first. */
#pragma once

#include "arenas/descriptor.h"

/* Takes up to `want` blocks from a descriptor that the caller popped from a partial stack, and
 * makes `self` its home. Returns their number, which is 0 only if it was EMPTY. */
size_t superblock_fill(arena *self, descriptor *superblock, void **blocks, size_t want);

/* Makes a superblock of `pages` and takes up to `want` blocks from it. Returns their number. If
 * that is 0 there was no memory, and the pages have been given back. */
size_t superblock_create(arena *self, size_class class, page_run pages, void **blocks, size_t want);

/* Returns blocks to their anchors, with one CAS for each run from one superblock. Gives the number
 * of runs. */
size_t superblock_flush(size_class class, void *const *blocks, size_t count);

/* The same for one block. */
void superblock_flush_one(descriptor *superblock, void *block);
