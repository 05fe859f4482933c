/* What a thread knows: its cache, and whether it is inside the allocator.
 *
 * The fast paths use `fast`, which points at an empty cache whenever they must not run: before the
 * thread has one, after it has given it up, under CHECK, and during a slow path. A call that a hook
 * on munmap or madvise makes from inside a slow path is therefore served without a cache. */
#pragma once

#include "arenas/blocks/arena_table.h"
#include "src/cache/cache.h"
#include "src/options/settings.h"

/* Kept small: a library that is loaded late gets little static TLS. */
typedef struct {
    cache *fast;
    size_t home; /* a copy of the fast cache's, which free then need not wait for */
    cache *own;
    arena *pinned;       /* by nodalloc_set_thread_node */
    void *last_uncached; /* the last block that it freed with no cache */
    uintptr_t frame;     /* of the outermost slow path */
    uint32_t depth;
    uint16_t reentries, hooked_calls; /* since hooked_calls_made was this */
    bool cache_is_aside;              /* it is doing nothing to the cache now */
    uint8_t early_frees;
    bool ended;
} thread_state;

extern _Thread_local thread_state this_thread __attribute__((visibility("hidden")));
extern const cache no_cache __attribute__((visibility("hidden")));
#define EMPTY_CACHE ((cache *)&no_cache)

/* Called once, at start-up. An ending thread calls `upkeep` when it has given up its cache. */
void threads_start(void (*upkeep)(void));

typedef enum {
    FOR_ALLOCATION,
    FOR_FREE,   /* a thread's first few frees may be its last calls, so they get no cache */
    FOR_UPKEEP, /* never gets a new one */
} visit_purpose;

cache *thread_attach(visit_purpose purpose);

/* For a call that seems to come from inside another. True if that one has in fact been left by a
 * jump out of a signal handler, and this is now the outermost. */
bool thread_recover(uintptr_t frame);

/* Hooks make a few calls. After a jump their count rises for ever, and so does the memory that
 * waits to be freed. So a large block counts for a quarter of them. */
enum { MOST_REENTRIES = 1024, LARGE_REENTRY = MOST_REENTRIES / 4 };

/* Every slow path lies between these two. NULL if there is no cache to use. */
static inline __attribute__((always_inline)) cache *thread_enter(visit_purpose purpose)
{
    uintptr_t frame = (uintptr_t)__builtin_frame_address(0);
    if (unlikely(this_thread.depth != 0) && !thread_recover(frame)) {
        this_thread.depth++;
        return NULL;
    }
    this_thread.frame = frame;
    this_thread.reentries = 0;
    atomic_signal_fence(memory_order_seq_cst);
    this_thread.depth = 1;
    this_thread.fast = EMPTY_CACHE;
    /* The C library declares that its calls never come back here, but hooks do. */
    atomic_signal_fence(memory_order_seq_cst);
    return likely(this_thread.own != NULL) ? this_thread.own : thread_attach(purpose);
}

/* Between the two: whether this call came from inside another. */
static inline bool thread_is_reentered(void)
{
    return this_thread.depth > 1;
}

static inline void thread_leave(cache *own)
{
    atomic_signal_fence(memory_order_seq_cst);
    /* An inner call's own system calls are no sign that the outer one goes on. */
    if (unlikely(thread_is_reentered()))
        this_thread.hooked_calls = hooked_calls_made;
    /* A call that was wrongly taken for lost finds the depth at 0, and its cache replaced. */
    this_thread.depth -= this_thread.depth != 0;
    if (likely(own != NULL && own == this_thread.own && !fast_paths_are_off())) {
        this_thread.home = own->home;
        atomic_signal_fence(memory_order_release);
        this_thread.fast = own;
    }
}

/* Brackets the long system calls of a slow path, where most signals arrive. */
static inline void thread_set_cache_aside(bool aside)
{
    atomic_signal_fence(memory_order_seq_cst);
    if (!thread_is_reentered())
        this_thread.cache_is_aside = aside;
    /* A call that was wrongly taken for lost enters again, since it may yet change the cache. */
    if (unlikely(this_thread.depth == 0)) {
        this_thread.frame = (uintptr_t)__builtin_frame_address(0);
        this_thread.reentries = 0;
        atomic_signal_fence(memory_order_seq_cst);
        this_thread.depth = 1;
    }
    this_thread.fast = EMPTY_CACHE;
    atomic_signal_fence(memory_order_seq_cst);
}

/* For a signal handler, which may have interrupted even a fast path. Until thread_resume, any call
 * counts as coming from inside another. */
static inline thread_state thread_interrupt(void)
{
    thread_state interrupted = this_thread;
    this_thread.fast = EMPTY_CACHE;
    this_thread.depth++;
    this_thread.frame = UINTPTR_MAX;
    this_thread.reentries = 0;
    atomic_signal_fence(memory_order_seq_cst);
    return interrupted;
}

static inline void thread_resume(thread_state interrupted)
{
    atomic_signal_fence(memory_order_seq_cst);
    this_thread.frame = interrupted.frame;
    this_thread.reentries = interrupted.reentries;
    this_thread.depth = interrupted.depth;
    this_thread.fast = interrupted.fast;
}

/* The arena that this thread belongs in at this moment. Async-signal-safe. */
static inline arena *thread_arena_now(void)
{
    return this_thread.pinned != NULL ? this_thread.pinned : arena_here();
}

/* Empties the thread's cache into its arena, and binds it to another. */
void thread_move(cache *own, arena *home);
