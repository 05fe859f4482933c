/* Where caches come from and go to.
 *
 * An ending thread parks its cache, with its blocks and learnt sizes, on its arena's stack, and a
 * new thread of that arena takes it. A cache belongs to whoever popped it. One that is not parked
 * is emptied and kept as a spare. */
#pragma once

#include "src/cache.h"

/* A cache of this arena, or NULL if there is no memory. */
cache *cache_pool_take(arena *home);

/* Whether cache_pool_take would have to make one. */
bool cache_pool_is_empty(arena *home);

void cache_pool_give(cache *self);

/* Empties the parked caches: all, or those that nobody has wanted for a while. */
void cache_pool_drain(arena *home, uint64_t now, bool all);

/* The newest of all caches ever made. The rest follow by `next_created`. */
cache *cache_pool_newest(void);
