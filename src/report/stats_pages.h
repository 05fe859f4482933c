/* The counts that no counter keeps, and that take a pass over a page heap's bitmaps. */
#pragma once

#include "arenas/pages/page_heap.h"

/* What a purge would give back from inside superblocks, beyond what is counted as idle. */
uint64_t stats_sparse_bytes(page_heap *heap);

/* Free units that are committed. */
uint64_t stats_dirty_free_bytes(page_heap *heap);

/* Of its chunks that are huge pages, for all that it knows. */
uint64_t stats_huge_bytes(page_heap *heap);
