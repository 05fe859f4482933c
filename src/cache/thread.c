#include "src/cache/thread.h"

#include <pthread.h>

#include "src/cache/cache_policy.h"
#include "src/cache/cache_pool.h"
#include "src/cache/forks.h"
#include "src/cache/orphans.h"

enum {
    UNCACHED_FREES = 8,         /* the C library frees a few blocks after the last key destructor */
    SAME_STACK_BYTES = 4 << 10, /* a signal's own frame is about as large, on whichever stack */
};

/* A constant lies in pages that all processes share. Both fast paths fail before they write. */
const cache no_cache = {0};
_Thread_local thread_state this_thread = {.fast = EMPTY_CACHE};

static void (*_Atomic after_exit)(void);
static _Atomic uint64_t exit_key; /* one more than the key; 0 until there is one */

static void on_thread_exit(void *unused)
{
    (void)unused;
    /* Any call that it is still inside is lost, however deep on the stack that was. */
    this_thread.hooked_calls = hooked_calls_made;
    this_thread.reentries = MOST_REENTRIES;
    cache *own = thread_enter(FOR_UPKEEP);
    if (own != NULL)
        cache_disown(own);
    this_thread.own = NULL;
    this_thread.ended = true;
    if (own != NULL)
        cache_policy_retire(own);
    void (*upkeep)(void) = relaxed_load(&after_exit);
    if (own != NULL && upkeep != NULL)
        upkeep();
    thread_leave(NULL);
}

static bool watch_for_exit(void)
{
    /* Acquire and release: the key is made before it is used. */
    uint64_t known = shared_load(&exit_key, acquire);
    if (known == 0) {
        pthread_key_t key = 0;
        if (pthread_key_create(&key, on_thread_exit) != 0)
            return false;
        if (shared_cas(&exit_key, &known, (uint64_t)key + 1, acq_rel, acquire))
            known = (uint64_t)key + 1;
        else
            pthread_key_delete(key);
    }
    return pthread_setspecific((pthread_key_t)(known - 1), &this_thread) == 0;
}

cache *thread_attach(visit_purpose purpose)
{
    if (purpose == FOR_UPKEEP || this_thread.ended)
        return NULL;
    if (purpose == FOR_FREE && this_thread.early_frees < UNCACHED_FREES) {
        this_thread.early_frees++;
        return NULL;
    }
    if (!watch_for_exit())
        return NULL;
    arena *home = thread_arena_now();
    orphans_recover(home);
    cache *own = cache_pool_take(home);
    if (own == NULL)
        return NULL;
    relaxed_store(&own->generation, fork_generation());
    shared_update(fetch_add, &own->arena->pool.threads, 1, relaxed);
    /* Release: a forked child that finds an owner takes both of those back. */
    shared_store(&own->owner, (uintptr_t)&this_thread, release);
    orphans_note_new(own);
    own->migration = (migration_state){0};
    this_thread.own = own;
    return own;
}

/* The stack grows downwards, so a call from inside another has a lower frame, or is on another
 * stack. And a hook makes only so many calls before the system call that it is hooked on returns.
 */
bool thread_recover(uintptr_t frame)
{
    if (this_thread.hooked_calls != hooked_calls_made) {
        this_thread.hooked_calls = hooked_calls_made;
        this_thread.reentries = 0;
    }
    bool is_above = frame >= this_thread.frame && frame - this_thread.frame < SAME_STACK_BYTES;
    if (!is_above && ++this_thread.reentries < MOST_REENTRIES)
        return false;
    /* A cache that may be torn is left to nobody. */
    if (this_thread.own != NULL && !this_thread.cache_is_aside) {
        budget_write_off(&this_thread.own->account);
        this_thread.own->account.grant = 0;
        cache_disown(this_thread.own);
        this_thread.own = NULL;
    }
    this_thread.cache_is_aside = false;
    return true;
}

void thread_move(cache *own, arena *home)
{
    cache_reset(own);
    /* In this order, so that a child that is forked meanwhile counts no arena below zero. */
    arena *left = own->arena;
    shared_update(fetch_add, &home->pool.threads, 1, acquire);
    cache_bind(own, home);
    shared_update(fetch_sub, &left->pool.threads, 1, release);
}

void threads_start(void (*upkeep)(void))
{
    relaxed_store(&after_exit, upkeep);
    forks_start();
    cache *own = thread_enter(FOR_UPKEEP);
    if (own != NULL)
        thread_move(own, thread_arena_now());
    thread_leave(own);
}
