/* The mechanics of one bin of a cache: its array, its marks and its charge. */
#pragma once

#include "src/cache/cache.h"

static inline const class_shape *bin_shape(size_t index)
{
    return &class_shapes[bin_class(index)];
}

static inline void **bin_slots(cache *self, size_t index)
{
    return relaxed_load(&self->bins[index].slots);
}

static inline uint32_t bin_capacity(cache *self, size_t index)
{
    return relaxed_load(&self->bins[index].capacity);
}

/* How many slots lie below a mark. */
static inline uint32_t bin_height(cache *self, size_t index, void **mark)
{
    return (uint32_t)(((uintptr_t)mark - (uintptr_t)bin_slots(self, index)) / sizeof *mark);
}

static inline uint32_t bin_count(cache *self, size_t index)
{
    return bin_height(self, index, relaxed_load(&self->top[index]));
}

static inline bool bin_is_full(cache *self, size_t index)
{
    return bin_count(self, index) == bin_capacity(self, index);
}

/* Moves the top of a bin that has an array, and takes the marks along if it passes them. */
static inline void bin_set_count(cache *self, size_t index, size_t count)
{
    void **top = bin_slots(self, index) + count;
    relaxed_store(&self->top[index], top);
    self->newest[index] = top[-1];
    if (self->floor[index] > top)
        self->floor[index] = top;
    if (self->limit[index] < top)
        self->limit[index] = top;
}

/* What the bin is charged. */
static inline size_t bin_bytes(cache *self, size_t index)
{
    return (size_t)bin_capacity(self, index) * bin_shape(index)->size +
           relaxed_load(&self->bins[index].array_bytes);
}

/* Flushes the newest or the oldest `count` blocks. */
void bin_flush_newest(cache *self, size_t index, size_t count, flush_kind kind);
void bin_flush_oldest(cache *self, size_t index, size_t count);

/* Says which limit refused, if one did. Without memory for an array the bin stays as it is. */
charge_result bin_grow(cache *self, size_t index, uint32_t capacity);

/* Flushes the oldest blocks, if they do not fit. */
void bin_shrink(cache *self, size_t index, uint32_t capacity);
