/* Obeys the page policy as memory is freed or taken. The calls that bring a purge about pay for it,
 * each a bounded step. */
#pragma once

#include "arenas/blocks/arena.h"
#include "arenas/pages/idle.h"
#include "arenas/pages/purge.h"

static inline bool shrink_is_due(void)
{
    return unlikely(relaxed_load(&purge_due) != NULL);
}

/* For a call that has just taken or freed `bytes`. Returns whether it left work. */
bool shrink_step(size_t bytes);

/* For a thread that ends: nobody waits for it, and it may be the last to make a call. */
void shrink_at_thread_exit(void);

/* Purges what is over a heap's allowance. */
void shrink_heap(sweep *self, page_heap *heap);

/* Carries a plan out, with the free pages of superblocks too. `reach` is for what is not to be had
 * by splitting. Returns how many bytes went. */
size_t shrink_holes(sweep *self, page_heap *heap, purge_plan plan, purge_reach reach);

/* Purges some of an arena's unused descriptors, if the heap has far too many. Returns whether it
 * left any. */
bool shrink_descriptors(arena *self);
