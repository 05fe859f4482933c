/* A short cut for a cache that is full, and has more large blocks passing through it than it can
 * hold. Each would take a slow path only to be refused a place. So after each slow call, the next
 * few go straight between the program and the arena's batch store.
 *
 * These run outside a slow path. They change no bin, and make no call that could be hooked. */
#pragma once

#include "arenas/pages/idle.h"
#include "src/cache/bin.h"

/* The slow calls in between still tell the bins' histories of about one block in so many. */
enum { OVERFLOW_CALLS = 64 };

/* Call on a slow path. */
static inline void overflow_allow(cache *self)
{
    self->overflow_calls = self->is_full ? OVERFLOW_CALLS : 0;
}

static inline bool overflow_suits(cache *self, size_t index)
{
    return self->overflow_calls != 0 && index < OUTBOUND && class_shapes[index].batch == 1;
}

/* For an empty bin. NULL if the store is empty too, or a heartbeat is due. */
static inline void *overflow_take(cache *self, size_class class, int32_t work)
{
    void *block = NULL;
    if (!overflow_suits(self, class) || bin_count(self, class) != 0 ||
        cache_count_down(self, work) ||
        batch_store_take(&self->arena->classes[class].batches, &block, 1) == 0)
        return NULL;
    self->overflow_calls--;
    self->last_sent = NULL;
    counter_add(&self->arena->classes[class].fills.times, 1);
    idle_count(&self->arena->pages, -(int64_t)class_shapes[class].size);
    return block;
}

/* For a full bin. Fails if the block may just have been freed. A purge may be due afterwards. */
static inline bool overflow_put(cache *self, size_t index, void *block)
{
    if (!overflow_suits(self, index) || !bin_is_full(self, index) || block == self->last_sent ||
        block == self->newest[index] || policy_purges_at_once(class_shapes[index].size) ||
        !batch_store_put(&self->arena->classes[index].batches, (size_class)index, &block, 1))
        return false;
    self->overflow_calls--;
    self->last_sent = block;
    counter_add(&self->arena->classes[index].flushes.times, 1);
    idle_count(&self->arena->pages, class_shapes[index].size);
    return true;
}
