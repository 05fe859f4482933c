#include "src/cache/shedding.h"

#include <string.h>

#include "arenas/base/system.h"
#include "src/cache/bin.h"
#include "src/options/settings.h"

enum {
    /* Of overflow, past twice what the cache held before: more than any request's worth of frees.
     */
    SHEDDING_BYTES = 512 << 10,
    RELAPSE_BYTES = BATCH_BYTES,    /* so much allocation ends it: a few dozen slow calls */
    SAMPLED_BLOCKS = 24,            /* tells one producer from many, in 276 comparisons */
    LARGEST_QUEUED_BYTES = 1 << 10, /* beside a larger block's own cost, one cache miss is little */
    QUEUE_BYTES = SHEDDING_QUEUE * LARGEST_QUEUED_BYTES,
    BLOCKS_PER_REVIEW = 1 << 14, /* then closed bins get another chance, for under 1% of the time */
};

static void flush_queue(cache *self)
{
    size_t count = self->shedding.queued;
    self->shedding.queued = 0;
    relaxed_store(&self->shedding.queued_bytes, 0);
    for (size_t i = 0; i < count; i++)
        arena_return_block(self->arena, self->shedding.queue[i]);
}

static bool has_any(const uint64_t *bins)
{
    uint64_t any = 0;
    for (size_t word = 0; word < BIN_WORDS; word++)
        any |= bins[word];
    return any != 0;
}

void shedding_open_bins(cache *self)
{
    shedding *own = &self->shedding;
    if (!has_any(own->closed))
        return;
    if (has_any(own->queueing)) {
        flush_queue(self); /* which is charged to the budget for as long as it is in use */
        self->account.charged -= QUEUE_BYTES;
    }
    memset(own->closed, 0, sizeof own->closed);
    memset(own->queueing, 0, sizeof own->queueing);
}

static void add_bin(uint64_t *bins, size_t index)
{
    bins[index / 64] |= (uint64_t)1 << index % 64;
}

bool shedding_is_on(const shedding *self)
{
    return self->overflowed > SHEDDING_BYTES + self->threshold;
}

void shedding_reset(cache *self)
{
    shedding_open_bins(self);
    self->shedding.overflowed = 0;
    self->shedding.threshold = 2 * self->account.charged;
}

/* Twice over, so that a thread that allocates as much as it frees soon stops. */
void shedding_note_fill(cache *self, size_t bytes)
{
    shedding *own = &self->shedding;
    bool was_shedding = shedding_is_on(own);
    own->overflowed = excess(
        smaller(own->overflowed, SHEDDING_BYTES + own->threshold + RELAPSE_BYTES), 2 * bytes);
    if (own->overflowed == 0 || (was_shedding && !shedding_is_on(own)))
        shedding_reset(self);
}

/* Not just by the block before it: the blocks of several producers arrive interleaved. */
static bool has_earlier_neighbour(void *const *sample, size_t at, size_t span)
{
    for (size_t before = at; before > 0; before--) {
        if ((uintptr_t)sample[at] - (uintptr_t)sample[before - 1] + span <= 2 * span)
            return true;
    }
    return false;
}

static bool is_scattered(cache *self, size_t index)
{
    size_t count = smaller(bin_count(self, index), SAMPLED_BLOCKS);
    if (count < 2)
        return false;
    void *const *sample = relaxed_load(&self->top[index]) - count;
    size_t apart = 0;
    for (size_t at = 1; at < count; at++)
        apart += !has_earlier_neighbour(sample, at, bin_shape(index)->size + SMALLEST_PAGE);
    return 3 * apart > 2 * (count - 1);
}

static void review(cache *self, size_t index)
{
    bool large = bin_shape(index)->batch == 1;
    if (!large && !is_scattered(self, index))
        return;
    bin_shrink(self, index, 0);
    add_bin(self->shedding.closed, index);
    if (bin_shape(index)->size <= LARGEST_QUEUED_BYTES &&
        (has_any(self->shedding.queueing) || budget_charge(&self->account, QUEUE_BYTES) == CHARGED))
        add_bin(self->shedding.queueing, index);
    /* What it has stored pins as much, and is of less use to a fill than blocks in order. */
    if (index < OUTBOUND && !large)
        arena_drain_class(self->arena, (size_class)index);
}

static void note_overflow(cache *self, size_t index)
{
    bool was_shedding = shedding_is_on(&self->shedding);
    const class_shape *shape = bin_shape(index);
    self->shedding.overflowed +=
        (size_t)sizing_transfer(shape, bin_capacity(self, index)) * shape->size;
    if (was_shedding) {
        review(self, index);
    } else if (shedding_is_on(&self->shedding)) {
        for (size_t each = 1; each < BIN_LIMIT; each++) {
            if (bin_capacity(self, each) != 0)
                review(self, each);
        }
    }
}

size_t shedding_take(cache *self, size_t index, void *block)
{
    shedding *own = &self->shedding;
    if (!shedding_has_bin(own->closed, index))
        note_overflow(self, index);
    if (!shedding_has_bin(own->closed, index))
        return 0;
    const class_shape *shape = bin_shape(index);
    uint32_t blocks = 1;
    if (shedding_has_bin(own->queueing, index)) {
        blocks = (uint32_t)larger(own->queued, 1);
        flush_queue(self);
        shedding_push(self, index, block);
    } else {
        arena_send_home(self->arena, bin_class(index), &block, 1,
                        shape->batch == 1 ? FLUSH_TO_STORE : FLUSH_TO_ANCHORS);
    }
    /* The class that finds the queue full stands for all that are in it. */
    sizing_note_spill(&self->bins[index].history, blocks);
    own->passed += blocks;
    if (own->passed >= BLOCKS_PER_REVIEW) {
        own->passed = 0;
        shedding_open_bins(self);
    }
    return (size_t)blocks * shape->size;
}
