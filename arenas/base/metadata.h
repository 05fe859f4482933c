/* Memory for the allocator's own records, in cache lines that are named by 32-bit ids.
 *
 * It starts as zero and is never unmapped: each kind of record is reused through a stack
 * of its own. So an id, however stale, can always be read. Id 0 names nothing. */
#pragma once

#include <stddef.h>

#include "arenas/base/atomics.h"

enum {
    /* 1 MiB: holds the largest record, and costs a small process little */
    FIRST_SEGMENT_LINES = 1 << 14,
    /* With fewer, their table would take the static data past 2 MiB. A kernel set to `always` would
     * then give one process in ten a huge page there. */
    SEGMENT_LINES = 1 << 15,
    SEGMENT_LIMIT = 1 << 15, /* enough descriptors for 4 TiB of the smallest blocks */
};

extern _Atomic(char *) metadata_segments[SEGMENT_LIMIT];

/* `size` is at most a segment. `resident` of it will be touched. 0 if there is no memory. */
uint32_t metadata_allocate(size_t size, size_t resident);

/* Pages of its own, which the caller charges to the ledger, and may discard. 0 if there are none.
 */
uint32_t metadata_allocate_pages(uint32_t count);

/* For a zero that nobody else can see yet. A fresh page that is read before its first write takes
 * two faults, so this saves one. */
static inline void metadata_write_first(void *zero)
{
    *(volatile char *)zero = 0;
}

static inline void *metadata_at(uint32_t id)
{
    /* Whoever passed the id on had seen the segment. */
    return relaxed_load(&metadata_segments[id / SEGMENT_LINES]) +
           (size_t)(id % SEGMENT_LINES) * CACHE_LINE;
}

/* For an id that was read with no order: NULL if its segment cannot be seen yet. */
static inline void *metadata_if_known(uint32_t id)
{
    /* Acquire: pairs with the publication of the segment. */
    return atomic_load_explicit(&metadata_segments[id / SEGMENT_LINES], memory_order_acquire) !=
                   NULL
               ? metadata_at(id)
               : NULL;
}
