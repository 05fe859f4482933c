#include "src/cache/orphans.h"

#include "src/cache/cache_policy.h"
#include "src/cache/cache_pool.h"
#include "src/cache/forks.h"
#include "src/cache/thread.h"

enum {
    OWNER_BITS = 16,        /* 8 KiB of bits, which stay sparse with thousands of threads */
    CACHES_PER_SEARCH = 32, /* each may miss the CPU's cache, which is little beside a new thread */
    OWNER_ROWS = 1024,      /* with 16 in a row, for as many threads as the bits serve */
    ROW_BITS = 4,           /* a row of ids is a cache line */
};

/* A bit for each hash of the address of a thread's state. */
LARGE_TABLE static _Atomic uint64_t addresses_seen[(1 << OWNER_BITS) / 64];

/* The ids of caches, by that hash of their owners. Any may be out of date, or be overwritten until
 * the search for orphans comes round again. */
LARGE_TABLE static _Atomic uint32_t noted_caches[OWNER_ROWS][1 << ROW_BITS];
static _Atomic(cache *) next_to_pass;
static atomic_bool has_had_orphans; /* from then on, each thread notes its own cache */

static uint64_t hash_of(uint64_t value, uint32_t bits)
{
    return value * GOLDEN_RATIO >> (64 - bits);
}

/* Returns whether a thread's state may have lain at this address before. */
static bool note_address(void)
{
    uint64_t hash = hash_of((uintptr_t)&this_thread, OWNER_BITS);
    uint64_t bit = (uint64_t)1 << hash % 64;
    if ((relaxed_load(&addresses_seen[hash / 64]) & bit) != 0)
        return true;
    shared_update(fetch_or, &addresses_seen[hash / 64], bit, relaxed);
    return false;
}

/* A thread whose first call comes in the last round of key destructors gets no callback. A new
 * thread whose state has the same address proves it dead. That proves nothing across a fork, where
 * the owner may have vanished in mid-operation. */
static void recover_if_orphan(cache *other)
{
    if (relaxed_load(&other->owner) == (uintptr_t)&this_thread &&
        relaxed_load(&other->generation) == fork_generation()) {
        if (!relaxed_load(&has_had_orphans))
            relaxed_store(&has_had_orphans, true);
        cache_disown(other);
        cache_policy_retire(other);
    }
}

static _Atomic uint32_t *row_of(uintptr_t owner)
{
    return noted_caches[hash_of(owner, OWNER_BITS) % OWNER_ROWS];
}

static void note_cache(cache *noted)
{
    uintptr_t owner = relaxed_load(&noted->owner);
    _Atomic uint32_t *note = &row_of(owner)[hash_of(noted->entry.id, ROW_BITS)];
    /* Release, and acquire below: the next thread may not have seen the cache. */
    if (owner != 0 && relaxed_load(note) != noted->entry.id)
        shared_store(note, noted->entry.id, release);
}

/* Each search passes a few more of all the caches, and notes them for the threads that can prove
 * their owners dead. */
static void search(void)
{
    cache *each = shared_load(&next_to_pass, acquire);
    each = each != NULL ? each : cache_pool_newest();
    for (uint32_t i = 0; i < CACHES_PER_SEARCH && each != NULL; i++, each = each->next_created) {
        recover_if_orphan(each);
        note_cache(each);
    }
    shared_store(&next_to_pass, each, release);
    for (uint32_t i = 0; i < 1 << ROW_BITS; i++) {
        uint32_t id = shared_load(&row_of((uintptr_t)&this_thread)[i], acquire);
        if (id != 0)
            recover_if_orphan(metadata_at(id));
    }
}

/* Orphans show as a shortage of caches, so only then are they looked for. The first thread's state
 * is never reused. */
void orphans_recover(arena *home)
{
    if (cache_pool_newest() != NULL && note_address() && cache_pool_is_empty(home) &&
        fork_generation_is_sure())
        search();
}

void orphans_note_new(cache *own)
{
    if (relaxed_load(&has_had_orphans))
        note_cache(own);
}
