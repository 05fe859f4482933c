#include "src/cache/cache.h"

#include "arenas/base/misuse.h"
#include "src/cache/bin.h"
#include "src/cache/cache_policy.h"
#include "src/cache/shedding.h"

enum {
    RECENT_BLOCKS = 4,      /* half a cache line of a bin's array */
    WORK_SHIFT = 17,        /* a beat for each 32 MiB allocated, at the longest period */
    PLACED_WORK_SHIFT = 12, /* and for each 1 MiB where a late one would misplace pages */
};

/* How far a mark moves out when a fast path meets it. */
static size_t widening(cache *self, size_t index)
{
    return larger((size_t)(self->limit[index] - self->floor[index]), 1);
}

void *cache_take(cache *self, size_class class)
{
    size_t count = bin_count(self, class);
    self->last_sent = NULL;
    if (count == 0) {
        size_t want = cache_policy_fill(self, class);
        shedding_note_fill(self, larger(want, 1) * class_shapes[class].size);
        if (want <= 1) {
            void *block = NULL;
            arena_fill(self->arena, class, &block, 1);
            return block;
        }
        count = arena_fill(self->arena, class, bin_slots(self, class), want);
        if (count == 0)
            return NULL;
        bin_set_count(self, class, count);
    } else if (self->floor[class] == relaxed_load(&self->top[class])) {
        self->floor[class] -= smaller(count, widening(self, class));
    }
    bin_set_count(self, class, count - 1);
    return bin_slots(self, class)[count - 1];
}

static void reject_recent_duplicate(cache *self, size_t index, void *block)
{
    size_t count = bin_count(self, index);
    for (size_t at = excess(count, RECENT_BLOCKS); at < count; at++) {
        if (bin_slots(self, index)[at] == block)
            misuse("double free", block);
    }
    if (shedding_just_queued(&self->shedding, block))
        misuse("double free", block);
}

size_t cache_put(cache *self, size_t index, void *block)
{
    reject_recent_duplicate(self, index, block);
    size_t size = bin_shape(index)->size;
    if (unlikely(block == self->last_sent)) {
        /* Another thread may have allocated it since. If not, its anchor will tell. */
        self->last_sent = NULL;
        arena_drain_class(descriptor_home(descriptor_of(block)), bin_class(index));
        arena_return_block(self->arena, block);
        return size;
    }
    self->last_sent = block;
    size_t flushed = 0;
    if (bin_is_full(self, index)) {
        size_t shed = cache_policy_shed(self, index, block);
        if (shed != 0)
            return shed;
        flushed = cache_policy_make_space(self, index);
    }
    uint32_t capacity = bin_capacity(self, index);
    if (capacity == 0) {
        arena_send_home(self->arena, bin_class(index), &block, 1, FLUSH_TO_STORE);
        return size;
    }
    self->last_sent = NULL;
    size_t count = bin_count(self, index);
    if (self->limit[index] == relaxed_load(&self->top[index]))
        self->limit[index] += smaller(capacity - count, widening(self, index));
    bin_slots(self, index)[count] = block;
    bin_set_count(self, index, count + 1);
    return flushed * size;
}

void cache_watch(cache *self, size_t index, void *block)
{
    if (bin_count(self, index) == 0)
        self->last_sent = block;
}

static void flush_bins(cache *self, size_t first)
{
    shedding_open_bins(self);
    for (size_t index = first; index < BIN_LIMIT; index++) {
        if (relaxed_load(&self->top[index]) != bin_slots(self, index))
            bin_flush_newest(self, index, bin_count(self, index), FLUSH_TO_ANCHORS);
    }
}

void cache_send_home(cache *self)
{
    flush_bins(self, OUTBOUND);
}

void cache_flush(cache *self)
{
    flush_bins(self, 1);
}

void cache_reset(cache *self)
{
    for (size_t index = 1; index < BIN_LIMIT; index++) {
        bin_shrink(self, index, 0);
        if (!sizing_is_blank(&self->bins[index].history)) /* or its page would be touched */
            self->bins[index].history = (bin_history){0};
    }
    self->is_full = false;
    self->overflow_calls = 0;
    shedding_reset(self);
    budget_settle(&self->account);
}

void cache_bind(cache *self, arena *home)
{
    self->arena = home;
    self->home = route_of(home->number, 0);
    /* With several nodes, a few large blocks are reason enough to look at the CPU. */
    self->heartbeat.work_shift = home->pages.heap != &boot_heap ? PLACED_WORK_SHIFT : WORK_SHIFT;
    self->heartbeat.grown = relaxed_load(&home->pages.grown);
}
