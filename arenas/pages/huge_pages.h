/* What the kernel is told of huge pages.
 *
 * A huge page is faulted in several times faster than its small pages, but all of it is resident
 * from the first touch. So the page heap's mappings refuse them, and they are asked for only where
 * the memory is dense, or where the operator chose them. A chunk keeps that advice, through purges
 * of all of it, until it is split or other blocks take its fresh pages. */
#pragma once

#include "arenas/pages/page_heap.h"

/* Whether fresh pages are to come from the reserve. `dense_bytes` is how much dense memory the
 * arena has taken, with these. */
bool huge_pages_suit(bool is_dense, bool is_small, size_t dense_bytes);

/* Each prepares pages that have just been claimed, before any is marked dirty: whole chunks for
 * dense blocks, holes for dense blocks, and holes for any others. */
typedef void page_preparation(page_heap *heap, page_run run);
page_preparation huge_pages_for_dense, huge_pages_for_refill, huge_pages_for_sparse;

/* For a large block that is new or has grown, where huge pages are the rule. A run's pages past
 * `kept_bytes` may be replaced, and those past `dirty_bytes` are fresh. */
void huge_pages_for_run(const page_heap *heap, page_run run, size_t kept_bytes, size_t dirty_bytes);

bool huge_pages_suit_mapping(const page_heap *heap, bool is_dense);
/* For chunks that a page heap has just mapped. */
void huge_pages_for_growth(page_run fresh, bool is_dense);

void huge_pages_for_mapping(const page_heap *heap, page_run mapping, bool is_dense);

/* A mapping has grown so far that its room may stay untouched. */
void huge_pages_after_leap(page_run mapping);

static inline bool huge_pages_in(region *where, uint32_t unit)
{
    return region_chunk_has(where, unit, CHUNK_HUGE);
}

/* Call before discarding pages of one chunk, which the caller holds. Otherwise the kernel would not
 * free part of a huge page, and might fill the hole again. Returns whether it split one. */
bool huge_pages_before_discard(page_run pages);

/* Makes a chunk that was split, and has filled up, a huge page again. Nothing is held: at worst
 * the advice falls on pages that have changed hands, whose contents it leaves alone. */
void huge_pages_mend(region *where, uint32_t unit);
