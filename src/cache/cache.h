/* A thread's cache: for each class a bin of its own arena's blocks, which malloc draws from, and an
 * outbound bin of other arenas' blocks, which wait to go home together.
 *
 * One thread holds a cache at a time. Statistics glance at the members that are atomic.
 *
 * A bin is an array of pointers, so neither fast path touches the block. `floor` and `limit` stop
 * the fast paths, and need not be the array's ends: a collection draws both in to `top`, and slow
 * paths move them out again. So they record how much of the bin was used, at no cost per call.
 *
 *     slots <= floor <= top <= limit <= slots + capacity
 *
 * `newest` is a copy of the block below `top`, which malloc then need not wait for. A fast path
 * that is left halfway, by a jump out of a signal handler, loses a block but hands none out twice.
 *
 * A zeroed cache is a valid one, on which both fast paths always fail. */
#pragma once

#include "arenas/blocks/arena.h"
#include "src/cache/cache_budget.h"
#include "src/cache/cache_sizing.h"
#include "src/profile/sampler.h"

/* A bin's index is its class, plus OUTBOUND for an outbound one. */
enum { OUTBOUND = MOST_CLASSES + 1, BIN_LIMIT = 2 * OUTBOUND, BIN_WORDS = BIN_LIMIT / 64 + 1 };

static inline size_class bin_class(size_t index)
{
    return (size_class)(index < OUTBOUND ? index : index - OUTBOUND);
}

typedef struct {
    _Atomic(void **) slots;
    _Atomic uint32_t capacity;
    _Atomic uint32_t array_bytes;
    bin_history history;
} bin;

/* What heartbeat.c remembers. Times are clock_now's. */
typedef struct {
    uint64_t beat_at, collected_at;
    uint64_t grown; /* the arena's count at the last collection */
    uint32_t period;
    uint32_t work_shift; /* a block of 1 << work_shift bytes counts as one more call */
} heartbeat_state;

/* What migration.c remembers. */
typedef struct {
    arena *settled_in; /* where it ran at the last look, if more work there decides nothing */
    uint64_t moved_at, moved_before, away_since;
    uint32_t work_away;
    bool crowded;  /* another thread has worked in its arena since it has been away */
    bool off_node; /* where work_away was done */
} migration_state;

enum { SHEDDING_QUEUE = 16 }; /* about as many misses as a core keeps in flight */

/* What shedding.c remembers. */
typedef struct {
    size_t overflowed, threshold; /* in bytes, more than it has filled */
    uint64_t closed[BIN_WORDS];   /* a bit for each bin */
    uint64_t queueing[BIN_WORDS]; /* those of them whose blocks join the queue */
    uint32_t passed, queued;
    _Atomic uint32_t queued_bytes;
    void *queue[SHEDDING_QUEUE];
} shedding;

typedef struct cache {
    stack_entry entry;
    size_t home;               /* the route of its arena, with class 0 */
    _Atomic int32_t countdown; /* to the next heartbeat */
    uint32_t refusals;         /* of growth, since it last looked for room among its own bins */
    uint32_t overflow_calls;   /* see overflow.h */
    bool is_full;              /* it has been refused growth since the last collection */
    arena *arena;
    cache_account account;

    void *last_sent; /* by the last slow call, if that was a free for which no bin had room */
    shedding shedding;
    heartbeat_state heartbeat;
    migration_state migration;
    sampler sampler;

    /* For cache_pool.c and thread.c. */
    struct cache *next_created;
    _Atomic uintptr_t owner; /* the address of its thread's state; 0 if it has no thread */
    _Atomic uint32_t generation;
    uint64_t parked_at;
    _Atomic uint64_t parked_bytes; /* its part of the pool's; 0 unless it is parked */

    /* Last, so that a thread which uses few bins touches few pages. */
    _Atomic(void **) top[BIN_LIMIT];
    void **floor[BIN_LIMIT];
    void **limit[BIN_LIMIT];
    void *newest[BIN_LIMIT];
    bin bins[BIN_LIMIT];
} cache;

/* Returns whether a heartbeat is due. */
static inline bool cache_count_down(cache *self, int32_t work)
{
    int32_t left = fast_load(&self->countdown) - work;
    fast_store(&self->countdown, left);
    return left < 0;
}

/* Fails if the bin is at its floor, or if a heartbeat is due. */
static inline bool cache_pop(cache *self, size_t class, int32_t work, void **block)
{
    void **top = fast_load(&self->top[class]);
    keep_apart(class);
    if (unlikely(top == self->floor[class]) || unlikely(cache_count_down(self, work)))
        return false;
    keep_apart(class);
    void *result = self->newest[class];
    void *next = top[-2];
    keep_apart(class);
    fast_store(&self->top[class], top - 1);
    atomic_signal_fence(memory_order_release);
    keep_apart(class);
    self->newest[class] = next;
    keep_as_result(result);
    *block = result;
    __builtin_prefetch(next, 1);
    return true;
}

/* Fails if the bin is at its limit, or if the block was the last to be freed already. */
static inline bool cache_push(cache *self, size_t index, void *block)
{
    void **top = fast_load(&self->top[index]);
    keep_apart(index);
    if (unlikely(top == self->limit[index]))
        return false;
    keep_apart(index);
    if (unlikely(self->newest[index] == block))
        return false;
    *top = block;
    keep_apart(index);
    self->newest[index] = block;
    atomic_signal_fence(memory_order_release);
    keep_apart(index);
    fast_store(&self->top[index], top + 1);
    return true;
}

/* The bin that a block with this route goes to. */
static inline size_t cache_bin_at_home(size_t home, route where)
{
    size_t index = where ^ home;
    if (likely(index < CLASS_LIMIT))
        return index;
    __asm__ volatile(""); /* keeps this a branch, which costs a local block less than a select */
    return OUTBOUND + index % CLASS_LIMIT;
}

static inline size_t cache_bin_for(const cache *self, route where)
{
    return cache_bin_at_home(self->home, where);
}

/* The slow paths. cache_take returns NULL if there is no memory. cache_put returns about how many
 * bytes left the cache. */
void *cache_take(cache *self, size_class class);
size_t cache_put(cache *self, size_t index, void *block);

/* For a block that was just put, and may have been flushed since: its next put is checked. */
void cache_watch(cache *self, size_t index, void *block);

/* Gives back what has lain unused since the last collection, and what is over the limits. */
void cache_collect(cache *self);

/* Gives back the blocks of the outbound bins, or of all. */
void cache_send_home(cache *self);
void cache_flush(cache *self);

/* Gives back everything, and forgets what it has learnt. */
void cache_reset(cache *self);

/* The cache must hold no blocks of its present arena. */
void cache_bind(cache *self, arena *home);

/* Any thread may call these two, which read nothing but the cache's own record. */

/* The bytes in the blocks of one bin. */
uint64_t cache_measure_bin(cache *self, const class_shape *shapes, size_t index);

/* Adds the bytes in its blocks and in its arrays. */
void cache_measure(cache *self, const class_shape *shapes, uint64_t *blocks, uint64_t *arrays);
