/* Where a large block's pages come from, and go to. */
#pragma once

#include "arenas/pages/page_source.h"

/* Growing buffers double at most, so this is twice any of their steps. */
enum { LEAP_FACTOR = 4 };

typedef enum {
    LARGE_PLAIN,
    LARGE_ZEROED,
    LARGE_GROWING, /* realloc is moving a block here, and may well want more */
    LARGE_FILLING, /* and the program has written what it had */
} large_kind;

/* `size` and `alignment` are at most PTRDIFF_MAX. False if there is no memory. */
bool large_pages_take(page_source *source, size_t size, size_t alignment, large_kind kind,
                      page_run *pages);

/* Whether a mapping that is taken now would have huge pages. */
bool large_pages_would_be_huge(page_source *source, size_t size, large_kind kind);

/* What a block of this size has behind it, out of the program's reach. large_mapping.c says why. */
size_t large_pages_guard(size_t size);

/* For these two the run's page-map entries must be clear. Only a mapping can move. */
void large_pages_give(page_source *source, page_run pages, bool is_guarded);
bool large_pages_resize(page_source *source, page_run *pages, size_t size, bool may_move);

/* Copies a block that is about to be freed. Pages that were never touched stay so. `old` is the
 * block's own pages, if it has any, and they may go as the copy passes them. */
void large_pages_move(page_source *source, char *to, char *from, size_t size, page_run old);

/* What a block of this size gets: as a mapping, or else wherever a plain one goes. */
size_t large_pages_size(size_t size, bool mapped);

static inline size_t large_usable_size(size_t size)
{
    return large_pages_size(size, false);
}

/* The size to ask for when a block of `present` bytes must grow to hold `size`. Growth by a fixed
 * fraction makes small steps take linear time, and a quarter is what size classes may waste. */
static inline size_t large_with_headroom(size_t size, size_t present)
{
    return larger(size, smaller(present + present / 4, PTRDIFF_MAX));
}

/* Whether they go back to the page heap, and cannot be remapped, though they belong to no region.
 */
bool large_pages_are_detached(page_run pages);
