/* How a page heap grows by reserved huge pages, and gives them back. Once it has them, they are
 * chunks like any others, except that purging only clears them. */
#pragma once

#include "arenas/base/ledger.h"
#include "arenas/base/locking.h"
#include "arenas/base/policy.h"
#include "arenas/base/reserved_pool.h"
#include "arenas/pages/page_heap.h"

/* A secret heap's pages must be mapped in its own way. */
static inline bool reserved_is_chosen(void)
{
    return unlikely(relaxed_load(&policy.huge_pages) == HUGE_RESERVED) && !heap_is_secret();
}

/* Whether the page heaps have such pages, or may get some. */
static inline bool reserved_may_serve(void)
{
    return reserved_is_chosen() &&
           (relaxed_load(&ledger.reserved) != 0 || relaxed_load(&ledger.reserved_misses) == 0);
}

/* Adds `size` bytes, or as many as the node's pool has. False if that is none. `is_first` says that
 * no other thread was growing the heap. */
bool reserved_grow(page_heap *heap, size_t size, bool is_first);

/* Changes free chunks that are to be unmapped into what one call can unmap: the first of them that
 * are alike, or all of the reserved page that they lie in. False if that page is in use. */
bool reserved_fit_unmapping(region *where, uint32_t *unit, uint32_t *count);
