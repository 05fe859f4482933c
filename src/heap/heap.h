/* Allocating and freeing, for the entry points. The inline functions are the fast paths.
 *
 * Those that allocate return NULL with errno set to ENOMEM. Those that free keep errno. */
#pragma once

#include "arenas/blocks/large.h"
#include "src/cache/thread.h"
#include "src/heap/check.h"

/* Past this, calloc and a growing realloc take pages of their own: the page heap knows which are
 * zero already, and a run may be able to grow in place. From four units on, rounding to
 * a unit wastes no more than rounding to a class. */
enum {
    OWN_PAGES_BYTES = LARGEST_CLASS_BYTES < 4 * UNIT_BYTES ? LARGEST_CLASS_BYTES : 4 * UNIT_BYTES
};

typedef struct {
    size_t size;
    size_t alignment;  /* a power of two, or 0 */
    large_kind kind;   /* a block that is not LARGE_PLAIN gets its own pages */
    bool has_headroom; /* if this fails, the caller asks again for less */
    arena *home;       /* NULL is the thread's */
} heap_request;

void *heap_allocate_as(heap_request request);
void *heap_allocate_slowly(size_t size);
void heap_free_slowly(void *block, size_t size);

/* Takes a step of the purge that is due, inside a slow path that took or freed `bytes`. */
void heap_shrink(size_t bytes);

static inline bool heap_pop(size_t size, void **block)
{
    return likely(size <= LARGEST_PLAIN_BYTES) &&
           cache_pop(this_thread.fast, class_from_table(size), 1, block);
}

/* NULL, with errno as it was, if the cache cannot serve it. */
static inline void *heap_allocate_cached(size_t size)
{
    void *block = NULL;
    if (!heap_pop(size, &block))
        return NULL;
    if (block == NULL)
        __builtin_unreachable();
    return block;
}

static inline void *heap_allocate(size_t size)
{
    void *block = NULL;
    return heap_pop(size, &block) ? block : heap_allocate_slowly(size);
}

/* `alignment` is a power of two. */
void *heap_allocate_aligned(size_t alignment, size_t size);
void *heap_allocate_zeroed(size_t size);

/* The bin of the fast cache that a block goes to. That of a large block is always full. */
static inline size_t heap_quick_bin(const void *block)
{
    return cache_bin_at_home(this_thread.home, page_map_quick_route(block));
}

static inline bool heap_push(void *block)
{
    return cache_push(this_thread.fast, heap_quick_bin(block), block);
}

/* `size` is what was asked for. Only CHECK looks at it. */
static inline void heap_free_sized(void *block, size_t size)
{
    if (!heap_push(block))
        heap_free_slowly(block, size);
}

static inline void heap_free(void *block)
{
    heap_free_sized(block, SIZE_UNKNOWN);
}

/* These leave the thread's cache alone, and keep any hook that they run away from it. */
void *heap_allocate_in_signal(size_t size);
void heap_free_in_signal(void *block);
