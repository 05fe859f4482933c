/* Blocks that have their pages to themselves: a run of the page heap, or for the very large ones a
 * mapping. A block starts where its pages do, and may use all of them. */
#pragma once

#include "arenas/descriptor.h"

typedef enum {
    LARGE_PLAIN,
    LARGE_ZEROED,
    LARGE_GROWING, /* realloc is moving a block here, and may well want more */
} large_kind;

/* `size` and `alignment` are at most PTRDIFF_MAX. NULL if there is no memory. */
void *large_allocate(arena *home, size_t size, size_t alignment, large_kind kind);

/* Of a plain block of this size. */
size_t large_usable_size(size_t size);

void large_free(descriptor *block);

/* Resizes without copying. Returns the block's start, which only `may_move` lets change, or NULL if
 * it cannot be done. */
void *large_resize(descriptor *block, size_t size, bool may_move);

/* The size to ask for when a block of `present` bytes must move to hold `size`. Growth by a fixed
 * fraction makes small steps take linear time. */
size_t large_with_headroom(size_t size, size_t present);
