#include "src/cache_sizing.h"

enum {
    FIRST_BYTES = 512,
    FIRST_MOST = 8,
    RESTING_BATCHES = 2,
    PATIENCE = 4,                  /* a bin shrinks after spilling this many times its capacity */
    SHORTEST_DRAINING_STREAK = 64, /* shorter ones are common by chance */
    SCATTERED_DIVISOR = 16,
};

static uint32_t doubled(const class_shape *shape, uint32_t capacity)
{
    if (capacity != 0)
        return (uint32_t)smaller(2 * (size_t)capacity, MOST_CAPACITY);
    size_t first = smaller(larger(FIRST_BYTES / shape->size, 1), FIRST_MOST);
    return (uint32_t)1 << highest_bit(first);
}

static uint32_t resting_capacity(const class_shape *shape)
{
    return RESTING_BATCHES * shape->batch;
}

/* Each such block pins a superblock if its thread now goes to sleep, and costs a CAS in any case.
 */
static uint32_t scattered_capacity(const class_shape *shape)
{
    return shape->batch / SCATTERED_DIVISOR;
}

uint32_t sizing_outbound(const bin_history *self, const class_shape *shape, uint32_t capacity)
{
    if (self->scattered || shape->batch == 1)
        return scattered_capacity(shape);
    return (uint32_t)smaller(doubled(shape, capacity), shape->batch);
}

uint32_t sizing_transfer(const class_shape *shape, uint32_t capacity)
{
    return (uint32_t)smaller(larger(capacity / 2, 1), shape->batch);
}

uint32_t sizing_on_miss(bin_history *self, const class_shape *shape, uint32_t capacity)
{
    self->streak = 0;
    self->scattered = false;
    if (capacity < resting_capacity(shape))
        return doubled(shape, capacity);
    uint32_t again = (uint32_t)smaller(self->spilled, shape->batch);
    self->spilled -= again;
    self->refetched += again;
    if (self->refetched < capacity / 2)
        return capacity;
    self->refetched = 0;
    return doubled(shape, capacity);
}

static uint32_t draining_streak(const class_shape *shape)
{
    return (uint32_t)larger((size_t)PATIENCE * resting_capacity(shape), SHORTEST_DRAINING_STREAK);
}

bool sizing_is_draining(const bin_history *self, const class_shape *shape)
{
    return self->streak >= draining_streak(shape);
}

uint32_t sizing_on_overflow(bin_history *self, const class_shape *shape, uint32_t capacity)
{
    if (self->scattered)
        return scattered_capacity(shape);
    uint32_t resting = resting_capacity(shape);
    uint32_t transfer = sizing_transfer(shape, capacity);
    if (capacity >= resting)
        self->spilled = (uint32_t)smaller(self->spilled + transfer, MOST_CAPACITY);
    self->streak = (uint32_t)smaller((size_t)self->streak + transfer, INT32_MAX);
    if (capacity < resting)
        return doubled(shape, capacity);
    if (capacity == resting ||
        self->streak <= larger((size_t)PATIENCE * capacity, draining_streak(shape)))
        return capacity;
    self->streak = draining_streak(shape);
    return capacity / 2;
}

void sizing_note_flush(bin_history *self, size_t blocks, size_t runs)
{
    self->scattered = 2 * runs > blocks;
}

collection sizing_on_collection(bin_history *self, uint32_t capacity, uint32_t low, uint32_t high)
{
    uint32_t release = self->was_idle ? low : low - low / 2;
    self->was_idle = low != 0;
    self->refetched /= 2;
    uint32_t needed = high - release;
    if (needed == 0) {
        *self = (bin_history){0};
        return (collection){release, 0};
    }
    while (needed <= capacity / 4)
        capacity /= 2;
    return (collection){release, capacity};
}

uint32_t sizing_fixed(const class_shape *shape)
{
    return (uint32_t)larger(PAPER_SUPERBLOCK_BYTES / shape->size, 1);
}
