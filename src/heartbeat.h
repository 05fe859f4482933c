/* What a thread does now and then, even if it only ever hits its cache: it notices that it has
 * moved, collects its bins, and takes its turn at the upkeep of the heap.
 *
 * malloc counts down to the next beat. The period shortens while calls are rare, so that beats keep
 * up with the clock. */
#pragma once

#include "arenas/arena_table.h"
#include "src/cache.h"

/* The work that a call stands for: a large block moves as much memory as many small ones. */
enum { BYTES_PER_WORK = 4 << 10, SLOW_PATH_WORK = 4, GROWTH_PER_LOOK = 1 << 20 };

void heartbeat(cache *own);

/* After a big free: whatever calls follow, however few and in whichever thread, must see to the
 * purge. */
void heartbeat_hurry(cache *own);

/* Before the heap grows further, gives back what the cache and its arena hold for nothing. */
void heartbeat_on_growth(cache *own);

static inline void heartbeat_count(cache *own, size_t bytes)
{
    if (!EXTENDED && own->arena->number != BOOT_ARENA) {
        relaxed_store(&own->countdown, INT32_MAX);
        return;
    }
    if (cache_count_down(own, (int32_t)smaller(SLOW_PATH_WORK + bytes / BYTES_PER_WORK, INT16_MAX)))
        heartbeat(own);
}

static inline void heartbeat_after_allocation(cache *own)
{
    if (EXTENDED && relaxed_load(&own->arena->pages.grown) - own->pulse.grown >= GROWTH_PER_LOOK)
        heartbeat_on_growth(own);
}
