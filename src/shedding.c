#include "src/shedding.h"

#include <string.h>

#include "src/bin.h"
#include "src/settings.h"

enum {
    SHEDDING_BYTES = 512 << 10, /* of overflow, past twice what the cache held at its last miss */
    SAMPLED_BLOCKS = 16,
    LARGEST_QUEUED_BYTES = 1 << 10,
    BLOCKS_PER_REVIEW = 1 << 14, /* then closed bins get another chance */
};

static void open_bins(shedding *self)
{
    memset(self->closed, 0, sizeof self->closed);
    memset(self->queueing, 0, sizeof self->queueing);
}

static void add_bin(uint64_t *bins, size_t index)
{
    bins[index / CLASS_LIMIT] |= (uint64_t)1 << index % CLASS_LIMIT;
}

void shedding_note_miss(cache *self)
{
    self->shedding.overflowed = 0;
    self->shedding.threshold = 2 * self->account.charged;
    open_bins(&self->shedding);
}

static bool is_shedding(const shedding *self)
{
    return self->overflowed > SHEDDING_BYTES + self->threshold;
}

static bool is_scattered(cache *self, size_t index)
{
    void **slots = bin_slots(self, index);
    size_t count = bin_count(self, index);
    size_t span = bin_shape(index)->superblock_bytes;
    size_t pairs = smaller(excess(count, 1), SAMPLED_BLOCKS);
    size_t apart = 0;
    for (size_t i = count - pairs; i < count; i++)
        apart += (uintptr_t)slots[i] - (uintptr_t)slots[i - 1] + span > 2 * span;
    return 4 * apart > 3 * pairs;
}

static void review(cache *self, size_t index)
{
    bool large = bin_shape(index)->batch == 1;
    if (!large && !is_scattered(self, index))
        return;
    bin_shrink(self, index, 0);
    add_bin(self->shedding.closed, index);
    if (bin_shape(index)->size <= LARGEST_QUEUED_BYTES &&
        self->account.charged + (size_t)SHEDDING_QUEUE * LARGEST_QUEUED_BYTES <=
            setting(OPTION_CACHE_MAX))
        add_bin(self->shedding.queueing, index);
    /* What it has stored pins as much, and is of less use to a fill than blocks in order. */
    if (index < OUTBOUND)
        batch_store_drain(&self->arena->classes[index].batches, (size_class)index);
}

static void note_overflow(cache *self, size_t index)
{
    bool was_shedding = is_shedding(&self->shedding);
    const class_shape *shape = bin_shape(index);
    self->shedding.overflowed +=
        (size_t)sizing_transfer(shape, bin_capacity(self, index)) * shape->size;
    if (was_shedding) {
        review(self, index);
    } else if (is_shedding(&self->shedding)) {
        for (size_t each = 1; each < BIN_LIMIT; each++) {
            if (bin_capacity(self, each) != 0)
                review(self, each);
        }
    }
}

void shedding_flush(cache *self)
{
    size_t count = self->shedding.queued;
    self->shedding.queued = 0;
    relaxed_store(&self->shedding.queued_bytes, 0);
    for (size_t i = 0; i < count; i++)
        arena_return_block(self->arena, self->shedding.queue[i]);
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
        shedding_flush(self);
        shedding_push(self, index, block);
    } else {
        arena_send_home(self->arena, index % CLASS_LIMIT, &block, 1,
                        index >= OUTBOUND && shape->batch == 1 ? FLUSH_TO_STORE : FLUSH_TO_ANCHORS);
    }
    /* The class that finds the queue full stands for all that are in it. */
    sizing_note_spill(&self->bins[index].history, blocks);
    own->passed += blocks;
    if (own->passed >= BLOCKS_PER_REVIEW) {
        own->passed = 0;
        open_bins(own);
    }
    return (size_t)blocks * shape->size;
}
