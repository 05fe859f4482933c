#include "src/cache.h"

#include "arenas/misuse.h"
#include "src/bin.h"
#include "src/settings.h"

enum { REFUSALS_PER_SEARCH = 64, RECENT_BLOCKS = 4 };

static bool adaptive(void)
{
    return EXTENDED && setting(OPTION_CACHE_ADAPTIVE) != 0;
}

static size_t largest_bin(cache *self)
{
    size_t largest = 0;
    for (size_t index = 1; index < BIN_LIMIT; index++) {
        if (bin_bytes(self, index) > bin_bytes(self, largest))
            largest = index;
    }
    return largest;
}

/* Or the classes that came first would keep all of a small cache. */
static bool make_room(cache *self, size_t bytes)
{
    if (self->refusals++ % REFUSALS_PER_SEARCH != 0)
        return false;
    size_t largest = largest_bin(self);
    if ((size_t)bin_capacity(self, largest) * bin_shape(largest)->size < bytes)
        return false;
    bin_shrink(self, largest, bin_capacity(self, largest) / 2);
    self->refusals = 0;
    return true;
}

static bool grow(cache *self, size_t index, uint32_t capacity)
{
    charge_result result = bin_grow(self, index, capacity);
    if (result != CHARGED && make_room(self, (size_t)capacity * bin_shape(index)->size))
        result = bin_grow(self, index, capacity);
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

/* Scattered blocks would pin as much in the batch store as here, and be of less use to a fill than
 * blocks in the order of their addresses. */
static flush_kind flush_kind_for(cache *self, size_t index)
{
    return self->bins[index].history.scattered ? FLUSH_TO_ANCHORS : FLUSH_TO_STORE;
}

/* Each of these three returns whether the program seems to be freeing much. */

static bool make_space_outbound(cache *self, size_t index)
{
    bin_history *history = &self->bins[index].history;
    resize(self, index, sizing_outbound(history, bin_shape(index), bin_capacity(self, index)));
    size_t count = bin_count(self, index);
    if (count == 0 || !is_full(self, index))
        return false;
    size_t runs = bin_flush_newest(self, index, count, flush_kind_for(self, index));
    sizing_note_flush(history, count, runs);
    return runs != 0;
}

static bool make_space_fixed(cache *self, size_t index)
{
    size_fixed_bin(self, index);
    return is_full(self, index) &&
           bin_flush_newest(self, index, bin_count(self, index), FLUSH_TO_STORE) != 0;
}

static bool make_space_adaptively(cache *self, size_t index)
{
    const class_shape *shape = bin_shape(index);
    bin_history *history = &self->bins[index].history;
    resize(self, index, sizing_on_overflow(history, shape, bin_capacity(self, index)));
    bool draining = sizing_is_draining(history, shape);
    uint32_t capacity = bin_capacity(self, index);
    if (capacity == 0 || !is_full(self, index))
        return draining;

    bool was_scattered = history->scattered;
    size_t count = was_scattered ? capacity : sizing_transfer(shape, capacity);
    size_t runs = bin_flush_newest(self, index, count, flush_kind_for(self, index));
    if (draining)
        sizing_note_flush(history, count, runs);
    if (history->scattered && !was_scattered)
        batch_store_drain(&self->arena->classes[index].batches, (size_class)index);
    return draining;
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

bool cache_put(cache *self, size_t index, void *block)
{
    reject_recent_duplicate(self, index, block);
    bool freeing_much = false;
    if (is_full(self, index)) {
        freeing_much = index >= OUTBOUND ? make_space_outbound(self, index)
                       : adaptive()      ? make_space_adaptively(self, index)
                                         : make_space_fixed(self, index);
    }
    uint32_t capacity = bin_capacity(self, index);
    if (capacity == 0) {
        size_t runs = arena_send_home(self->arena, index % CLASS_LIMIT, &block, 1,
                                      flush_kind_for(self, index));
        return freeing_much || (runs != 0 && index >= OUTBOUND);
    }
    size_t count = bin_count(self, index);
    if (self->limit[index] == relaxed_load(&self->top[index]))
        self->limit[index] += smaller(capacity - count, widening(self, index));
    bin_slots(self, index)[count] = block;
    bin_set_count(self, index, count + 1);
    return freeing_much;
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
    for (size_t index = 1; index < BIN_LIMIT; index++) {
        if (bin_capacity(self, index) != 0)
            collect_bin(self, index);
    }
    for (size_t allowance = budget_allowance(&self->account); self->account.charged > allowance;) {
        size_t largest = largest_bin(self);
        bin_shrink(self, largest, bin_capacity(self, largest) / 2);
    }
    budget_settle(&self->account);
}

static void flush_bins(cache *self, size_t first)
{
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
    budget_settle(&self->account);
}

void cache_bind(cache *self, arena *home)
{
    self->arena = home;
    self->home = route_of(home->number, 0);
    self->pulse.grown = relaxed_load(&home->pages.grown);
}

void cache_measure(cache *self, uint64_t *blocks, uint64_t *arrays)
{
    for (size_t index = 1; index < BIN_LIMIT; index++) {
        /* The top and the slots may be of different arrays. */
        uint32_t count = bin_count(self, index);
        if (count <= bin_capacity(self, index))
            *blocks += (uint64_t)count * bin_shape(index)->size;
        *arrays += relaxed_load(&self->bins[index].array_bytes);
    }
}
