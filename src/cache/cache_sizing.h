/* How many blocks a bin should hold: TCMalloc's policy, as pure functions of its history.
 *
 * A bin starts small and doubles up to two batches; one of blocks above 16 KiB starts empty. Past
 * that it grows only when it fetches again what it had to spill, and shrinks when it keeps
 * spilling, or when a collection finds that it did not need its room. Adaptive capacities are
 * powers of two. */
#pragma once

#include <stdbool.h>

#include "arenas/blocks/size_class.h"

enum { MOST_CAPACITY = 1 << 17 }; /* the array then fits the largest size class, about */

typedef struct {
    uint32_t spilled;   /* blocks flushed on overflow, and not yet fetched again */
    uint32_t refetched; /* of those, since the last growth */
    uint32_t streak;    /* blocks spilled since the last miss or shrinking */
    bool was_idle;      /* the last collection found blocks that had lain unused */
} bin_history;

static inline bool sizing_is_blank(const bin_history *self)
{
    return (self->spilled | self->refetched | self->streak | self->was_idle) == 0;
}

/* Each returns the capacity that the bin should have now. */
uint32_t sizing_on_miss(bin_history *self, const class_shape *shape, uint32_t capacity);
uint32_t sizing_on_overflow(bin_history *self, const class_shape *shape, uint32_t capacity);

/* For an outbound bin that is full. It grows to one batch; a batch of one need not wait. */
uint32_t sizing_outbound(const class_shape *shape, uint32_t capacity);

/* The blocks that one fill or flush moves. */
uint32_t sizing_transfer(const class_shape *shape, uint32_t capacity);

/* For blocks that were flushed for want of room. sizing_on_overflow counts its own. */
void sizing_note_spill(bin_history *self, uint32_t blocks);

typedef struct {
    uint32_t release; /* of the oldest blocks */
    uint32_t capacity;
} collection;

/* `low` and `high` are the least and the most blocks that it held since the last collection. */
collection sizing_on_collection(bin_history *self, uint32_t capacity, uint32_t low, uint32_t high);

/* With adaptive sizing off: what one of the paper's superblocks holds. */
uint32_t sizing_fixed(const class_shape *shape);
