/* Watches one large block for each band of arenas/pages/density.h, and sees whether it is filled.
 *
 * The look is at two cache lines: the last of the block's first page, and the first of its last
 * page. A header or the top of a stack seldom reaches both. Neither page is wholly the block's, so
 * the program cannot have protected it.
 *
 * The band's slot has the witness's descriptor. Whoever marks the slot as being read may read the
 * block. A thread that frees it meanwhile marks the slot as abandoned, and leaves the free to the
 * reader. So no page goes from under a reader, and nobody waits. */
#pragma once

#include "arenas/base/locking.h"
#include "arenas/blocks/arena.h"
#include "arenas/blocks/stagger.h"

/* That of the block's class, if it would have one. */
static inline density_band *witness_band(arena *home, size_t size)
{
    size_class class = class_of_request(size);
    return density_band_of(home->pages.bands,
                           class != LARGE_CLASS ? class_shapes[class].size : size);
}

/* Whether the next plain block of this size is to be one. Nothing reads a secret, and a program
 * that keeps all its pages has no use for the verdict. */
static inline bool witness_is_due(arena *home, size_t size)
{
    return STAGGERS && size > SMALLEST_PAGE && size < PTRDIFF_MAX / 2 &&
           unlikely(density_wants_witness(witness_band(home, size), size)) && !heap_is_secret() &&
           relaxed_load(&policy.kept_bytes) != KEEP_ALL;
}

/* Looks at the band's last witness, and allocates the next. NULL if there is no memory. */
void *witness_allocate(arena *home, size_t size);

/* Ends the watch of a block that is about to be freed, or resized. False if another thread is
 * reading it: that thread then frees it, or it must not change. */
bool witness_release(descriptor *block, bool is_freed);
