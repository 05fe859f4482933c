/* Adaptive bins within a budget, and caches that outlive their threads. */
#include "src/cache/cache_policy.h"

#include "arenas/base/policy.h"
#include "src/cache/bin.h"
#include "src/cache/cache_pool.h"
#include "src/cache/overflow.h"
#include "src/cache/shedding.h"
#include "src/options/settings.h"

enum {
    REFUSALS_PER_SEARCH = 256, /* a search reads every bin, so this makes it one a refusal */
    REFUSALS_AT_FLOOR = 32,    /* such a cache has no other way to follow its thread's sizes */
};

static bool adaptive(void)
{
    return setting(OPTION_CACHE_ADAPTIVE) != 0;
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
    bool modest = self->account.charged <= CACHE_FLOOR_BYTES &&
                  bytes <= budget_allowance(&self->account) / 16 * 9; /* half, and its padding */
    if (victim == 0 || (bin_bytes(self, victim) < bytes && !modest))
        return false;
    bin_shrink(self, victim, bin_capacity(self, victim) / 2);
    return true;
}

/* The background thread cannot reach a sleeper's cache, where a few large blocks would be most of
 * what it holds. */
static bool may_cache(size_t size)
{
    return !policy_is_past_threshold(size) &&
           (size < CACHE_FLOOR_BYTES || setting(OPTION_BACKGROUND_THREAD) == 0);
}

static bool grow(cache *self, size_t index, uint32_t capacity)
{
    if (!may_cache(bin_shape(index)->size))
        return false;
    charge_result result = bin_grow(self, index, capacity);
    bool is_at_floor = self->account.charged <= CACHE_FLOOR_BYTES;
    if (result != CHARGED &&
        self->refusals++ % (is_at_floor ? REFUSALS_AT_FLOOR : REFUSALS_PER_SEARCH) == 0) {
        while (result != CHARGED && make_room(self, index, capacity))
            result = bin_grow(self, index, capacity);
    }
    arena_pool *pool = &self->arena->pool;
    if (result == CHARGED)
        return true;
    counter_add(result == OVER_CACHE_MAX ? &pool->cache_max_hits : &pool->cache_total_hits, 1);
    self->is_full = !is_at_floor;
    return false;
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

size_t cache_policy_fill(cache *self, size_class class)
{
    overflow_allow(self);
    const class_shape *shape = bin_shape(class);
    uint32_t capacity = bin_capacity(self, class);
    if (!adaptive()) {
        size_fixed_bin(self, class);
        capacity = bin_capacity(self, class);
        return smaller(capacity, shape->batch);
    }
    uint32_t wanted = sizing_on_miss(&self->bins[class].history, shape, capacity);
    if (wanted > capacity && (capacity == 0 || !shedding_has_bin(self->shedding.closed, class)))
        grow(self, class, wanted);
    capacity = bin_capacity(self, class);
    return capacity != 0 ? sizing_transfer(shape, capacity) : 0;
}

static void resize(cache *self, size_t index, uint32_t wanted)
{
    if (wanted > bin_capacity(self, index))
        grow(self, index, wanted);
    else
        bin_shrink(self, index, wanted);
}

size_t cache_policy_shed(cache *self, size_t index, void *block)
{
    overflow_allow(self);
    return adaptive() ? shedding_take(self, index, block) : 0;
}

size_t cache_policy_make_space(cache *self, size_t index)
{
    bool adapts = adaptive();
    const class_shape *shape = bin_shape(index);
    uint32_t capacity = bin_capacity(self, index);
    if (index >= OUTBOUND)
        resize(self, index, sizing_outbound(shape, capacity));
    else if (adapts)
        resize(self, index, sizing_on_overflow(&self->bins[index].history, shape, capacity));
    else
        size_fixed_bin(self, index);
    capacity = bin_capacity(self, index);
    if (capacity == 0 || !bin_is_full(self, index))
        return 0;
    size_t count = adapts && index < OUTBOUND ? sizing_transfer(shape, capacity) : capacity;
    bin_flush_newest(self, index, count, FLUSH_TO_STORE);
    return count;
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
    self->is_full = false;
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

void cache_policy_retire(cache *self)
{
    if (setting(OPTION_CACHE_POOL) != 0) {
        cache_send_home(self);
        if (shedding_is_on(&self->shedding) || !budget_cover_whole(&self->account))
            cache_reset(self);
        if (cache_pool_park(self))
            return;
    }
    counter_add(&self->arena->pool.overflows, 1);
    cache_reset(self);
    cache_pool_recycle(self);
}
