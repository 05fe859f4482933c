/* Blocks that have their pages to themselves: a run of the page heap, or for the very large ones a
 * mapping. A block starts in the first of its pages, and may use the rest of them, but for a guard.
 */
#pragma once

#include "arenas/blocks/descriptor.h"
#include "arenas/pages/large_pages.h"

/* A large block has no free map. Those words hold how many bytes the program may use, and what
 * witness.c knows of the block, or 0. */
static inline size_t large_usable(descriptor *block)
{
    return relaxed_load(&block->free_map[0]);
}

static inline _Atomic uint64_t *large_watch(descriptor *block)
{
    return &block->free_map[1];
}

_Static_assert(sizeof(descriptor) + 2 * sizeof(uint64_t) <= CACHE_LINE, "a descriptor has both");

/* Moves the start of a new block so far into its pages. */
void large_stagger(descriptor *block, size_t stagger);

/* Lowers how much of a new block the program may use. */
void large_limit(descriptor *block, size_t usable);

/* `size` and `alignment` are at most PTRDIFF_MAX. NULL if there is no memory. */
void *large_allocate(arena *home, size_t size, size_t alignment, large_kind kind);

/* The same for a block of the program's, which is staggered. */
void *large_allocate_staggered(arena *home, size_t size, size_t alignment, large_kind kind);

void large_free(descriptor *block);

/* Resizes without copying. Returns the block's start, which only `may_move` lets change, or NULL if
 * it cannot be done. */
void *large_resize(descriptor *block, size_t size, bool may_move);
