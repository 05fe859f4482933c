/* The steps of a slow path, for heap.c and for the side path that wraps them. Each runs between
 * thread_enter and core_leave, and `own` may be NULL. */
#pragma once

#include "src/heap/heap.h"

/* What to find a class for, before any padding, or 0 if the request gets pages anyway. */
static inline size_t core_size_for_class(heap_request request)
{
    size_t size = round_up(larger(request.size, 1), larger(request.alignment, 1));
    return request.kind == LARGE_PLAIN && request.alignment <= UNIT_BYTES &&
                   size <= LARGEST_CLASS_BYTES
               ? size
               : 0;
}

/* Where new memory comes from. A cache follows its thread to another node with some delay.
 * Meanwhile the thread takes nothing new from the cache's arena, or it would leave remote pages in
 * that node's heap. */
static inline arena *core_arena(cache *own, arena *named)
{
    if (named != NULL)
        return named;
    if (likely(own != NULL && own->arena->pages.heap == &boot_heap && own->arena != &boot_arena))
        return own->arena;
    arena *here = thread_arena_now();
    return own != NULL && own->arena->pages.heap == here->pages.heap ? own->arena : here;
}

/* NULL, with errno as it was, if there is no memory. */
void *core_take(cache *own, heap_request request);

/* The call took or freed `bytes`. */
void core_leave(cache *own, size_t bytes);

/* Sets errno, and returns NULL. */
void *core_out_of_memory(void);

/* The whole of a free, for a block of ours that no feature needs to see. */
void core_free(void *block, route where);
