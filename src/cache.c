#include "src/cache.h"

#include "arenas/misuse.h"
#include "src/bin.h"
#include "src/settings.h"
#include "src/shedding.h"

enum { REFUSALS_PER_SEARCH = 64, RECENT_BLOCKS = 4, WORK_SHIFT = 17, PLACED_WORK_SHIFT = 12 };

static bool adaptive(void)
{
    return EXTENDED && setting(OPTION_CACHE_ADAPTIVE) != 0;
}

/* Of the bins other than `spared`; 0 if they are all empty. */
static size_t largest_bin(cache *self, size_t spared)
{
    size_t largest = 0;
    size_t most = 0;
    for (size_t index = 1; index < BIN_LIMIT; index++) {
        if (bin_capacity(self, index) != 0 && index != spared && bin_bytes(self, index) > most) {
            largest = index;
            most = bin_bytes(self, index);
        }
    }
    return largest;
}

/* Or the classes that came first would keep all of a small cache. A bin takes room from a larger
 * one; in a cache that has only its floor, from any. */
static bool make_room(cache *self, size_t index, uint32_t capacity)
{
    size_t bytes = (size_t)capacity * bin_shape(index)->size;
    size_t victim = largest_bin(self, index);
    bool modest =
        self->account.charged <= CACHE_FLOOR_BYTES && 2 * bytes <= budget_allowance(&self->account);
    if (victim == 0 || (bin_bytes(self, victim) < bytes && !modest))
        return false;
    bin_shrink(self, victim, bin_capacity(self, victim) / 2);
    return true;
}

static bool grow(cache *self, size_t index, uint32_t capacity)
{
    charge_result result = bin_grow(self, index, capacity);
    if (result != CHARGED && self->refusals++ % REFUSALS_PER_SEARCH == 0) {
        while (result != CHARGED && make_room(self, index, capacity))
            result = bin_grow(self, index, capacity);
    }
    arena_pool *pool = &self->arena->pool;
    if (result != CHARGED)
        counter_add(result == OVER_CACHE_MAX ? &pool->cache_max_hits : &pool->cache_total_hits, 1);
    return result == CHARGED;
}

/* A fixed bin is sized once, as large as the limits allow. */
static void size_fixed_bin(cache *self, size_t index)
{
    if (bin_capacity(self, index) != 0)
        return;
    uint32_t capacity = sizing_fixed(bin_shape(index));
    while (capacity != 0 && !grow(self, index, capacity))
        capacity /= 2;
}

/* How far a mark moves out when a fast path meets it. */
static size_t widening(cache *self, size_t index)
{
    return larger((size_t)(self->limit[index] - self->floor[index]), 1);
}

static size_t blocks_to_fill(cache *self, size_class class)
{
    const class_shape *shape = bin_shape(class);
    uint32_t capacity = bin_capacity(self, class);
    if (!adaptive()) {
        size_fixed_bin(self, class);
        capacity = bin_capacity(self, class);
        return EXTENDED ? smaller(capacity, shape->batch) : capacity;
    }
    uint32_t wanted = sizing_on_miss(&self->bins[class].history, shape, capacity);
    if (wanted > capacity)
        grow(self, class, wanted);
    capacity = bin_capacity(self, class);
    return capacity != 0 ? sizing_transfer(shape, capacity) : 0;
}

void *cache_take(cache *self, size_class class)
{
    size_t count = bin_count(self, class);
    if (count == 0) {
        size_t want = blocks_to_fill(self, class);
        shedding_note_miss(self);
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

static void resize(cache *self, size_t index, uint32_t wanted)
{
    if (wanted > bin_capacity(self, index))
        grow(self, index, wanted);
    else
        bin_shrink(self, index, wanted);
}

static bool is_full(cache *self, size_t index)
{
    return bin_count(self, index) == bin_capacity(self, index);
}

/* Resizes a full bin, and flushes it if it is full still. Returns how many blocks it flushed. */
static size_t make_space(cache *self, size_t index, bool adapts)
{
    const class_shape *shape = bin_shape(index);
    uint32_t capacity = bin_capacity(self, index);
    if (index >= OUTBOUND)
        resize(self, index, sizing_outbound(shape, capacity));
    else if (adapts)
        resize(self, index, sizing_on_overflow(&self->bins[index].history, shape, capacity));
    else
        size_fixed_bin(self, index);
    capacity = bin_capacity(self, index);
    if (capacity == 0 || !is_full(self, index))
        return 0;
    size_t count = adapts && index < OUTBOUND ? sizing_transfer(shape, capacity) : capacity;
    bin_flush_newest(self, index, count, FLUSH_TO_STORE);
    return count;
}

/* Off the fast path this costs next to nothing, and the second of two frees often comes here. */
static void reject_recent_duplicate(cache *self, size_t index, void *block)
{
    size_t count = bin_count(self, index);
    for (size_t at = excess(count, RECENT_BLOCKS); at < count; at++) {
        if (bin_slots(self, index)[at] == block)
            misuse("double free", block);
    }
}

size_t cache_put(cache *self, size_t index, void *block)
{
    reject_recent_duplicate(self, index, block);
    size_t size = bin_shape(index)->size;
    size_t flushed = 0;
    if (is_full(self, index)) {
        bool adapts = adaptive();
        size_t shed = adapts ? shedding_take(self, index, block) : 0;
        if (shed != 0)
            return shed;
        flushed = make_space(self, index, adapts);
    }
    uint32_t capacity = bin_capacity(self, index);
    if (capacity == 0) {
        arena_send_home(self->arena, index % CLASS_LIMIT, &block, 1, FLUSH_TO_STORE);
        return size;
    }
    size_t count = bin_count(self, index);
    if (self->limit[index] == relaxed_load(&self->top[index]))
        self->limit[index] += smaller(capacity - count, widening(self, index));
    bin_slots(self, index)[count] = block;
    bin_set_count(self, index, count + 1);
    return flushed * size;
}

static void collect_bin(cache *self, size_t index)
{
    uint32_t low = bin_height(self, index, self->floor[index]);
    uint32_t high = bin_height(self, index, self->limit[index]);
    uint32_t capacity = bin_capacity(self, index);
    collection verdict = sizing_on_collection(&self->bins[index].history, capacity, low, high);
    if (index >= OUTBOUND)
        verdict.release = bin_count(self, index);
    bin_flush_oldest(self, index, verdict.release);
    /* A fixed bin keeps its size for as long as it is used at all. */
    if (adaptive() || verdict.capacity == 0)
        bin_shrink(self, index, verdict.capacity);
    self->floor[index] = self->limit[index] = relaxed_load(&self->top[index]);
}

void cache_collect(cache *self)
{
    shedding_open_bins(self);
    for (size_t index = 1; index < BIN_LIMIT; index++) {
        if (bin_capacity(self, index) != 0)
            collect_bin(self, index);
    }
    for (size_t allowance = budget_allowance(&self->account); self->account.charged > allowance;) {
        size_t largest = largest_bin(self, 0);
        bin_shrink(self, largest, bin_capacity(self, largest) / 2);
    }
    budget_settle(&self->account);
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
        self->bins[index].history = (bin_history){0};
    }
    shedding_note_miss(self);
    budget_settle(&self->account);
}

void cache_bind(cache *self, arena *home)
{
    self->arena = home;
    self->home = route_of(home->number, 0);
    /* With several nodes, a few large blocks are reason enough to look at the CPU. */
    self->pulse.work_shift = home->pages.heap != &boot_heap ? PLACED_WORK_SHIFT : WORK_SHIFT;
    self->pulse.grown = relaxed_load(&home->pages.grown);
}

void cache_measure(cache *self, uint64_t *blocks, uint64_t *arrays)
{
    *blocks += relaxed_load(&self->shedding.queued_bytes);
    for (size_t index = 1; index < BIN_LIMIT; index++) {
        /* The top and the slots may be of different arrays. */
        uint32_t count = bin_count(self, index);
        if (count <= bin_capacity(self, index))
            *blocks += (uint64_t)count * bin_shape(index)->size;
        *arrays += relaxed_load(&self->bins[index].array_bytes);
    }
}
