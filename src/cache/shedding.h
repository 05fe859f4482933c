/* What a cache does once its thread has long been freeing far more than it allocates.
 *
 * Such a thread may be about to sleep, and nobody can take a sleeper's blocks. Each scattered block
 * in its bins would pin a page, far past what the bin is charged. So bins of scattered
 * or very large blocks are closed: they hold only the few that malloc has asked for since. Small
 * blocks then leave through one short queue for all classes, which hides the cache misses of their
 * anchors. */
#pragma once

#include "arenas/blocks/superblock.h"
#include "src/cache/cache.h"

static inline bool shedding_has_bin(const uint64_t *bins, size_t index)
{
    return (bins[index / 64] >> index % 64 & 1) != 0;
}

static inline bool shedding_just_queued(const shedding *self, const void *block)
{
    return self->queued != 0 && self->queue[self->queued - 1] == block;
}

/* The fast path of a closed bin. Fails if the bin has no use for the queue, or if that is full. */
static inline bool shedding_push(cache *self, size_t index, void *block)
{
    shedding *own = &self->shedding;
    if (!shedding_has_bin(own->queueing, index) || own->queued == SHEDDING_QUEUE ||
        shedding_just_queued(own, block))
        return false;
    superblock_prefetch(bin_class(index), block);
    own->queue[own->queued] = block;
    /* A thread may end between the two, and its queue be flushed by another. */
    atomic_signal_fence(memory_order_release);
    own->queued++;
    relaxed_store(&own->queued_bytes,
                  relaxed_load(&own->queued_bytes) + class_shapes[bin_class(index)].size);
    return true;
}

/* A fill shows that the thread allocates too. */
void shedding_note_fill(cache *self, size_t bytes);

bool shedding_is_on(const shedding *self);

void shedding_reset(cache *self);

/* Called when a bin is full. If it is closed, or closes now, this takes the block, and returns how
 * many bytes left the cache. Otherwise it returns 0. */
size_t shedding_take(cache *self, size_t index, void *block);

/* Empties the queue too. The bins close again if the thread goes on as it was. */
void shedding_open_bins(cache *self);
