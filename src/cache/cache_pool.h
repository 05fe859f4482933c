/* Where caches come from and go to.
 *
 * An ending thread parks its cache, with its blocks and learnt sizes, on its arena's stack, and a
 * new thread of that arena takes it. A cache belongs to whoever popped it. One that is not parked
 * is emptied, and its record serves a thread of any arena. */
#pragma once

#include "src/cache/cache.h"

/* A cache of this arena, or NULL if there is no memory. */
cache *cache_pool_take(arena *home);

/* Whether cache_pool_take would have to make one. */
bool cache_pool_is_empty(arena *home);

/* False if its arena's pool is full. */
bool cache_pool_park(cache *self);

/* Takes a cache from its thread. */
static inline void cache_disown(cache *self)
{
    relaxed_store(&self->owner, 0);
    shared_update(fetch_sub, &self->arena->pool.threads, 1, relaxed);
}

/* Keeps the record of a cache that holds no blocks. */
void cache_pool_recycle(cache *self);

/* Empties the parked caches: all, or those that nobody has wanted for a while. */
void cache_pool_drain(arena *home, uint64_t now, bool all);

/* The newest of all caches ever made. The rest follow by `next_created`. */
cache *cache_pool_newest(void);
extern _Atomic(cache *) newest_cache; /* only for statistics */
