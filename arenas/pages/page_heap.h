/* The free pages of one node, shared by its arenas: a first region, and a directory of any others.
 */
#pragma once

#include <stdalign.h>

#include "arenas/pages/kept_mappings.h"
#include "arenas/pages/retention.h"
#include "topology/topology.h"

/* A chunk that is unmapped, or advised, unlike its neighbours costs one of the process's 65,530
 * mappings. In a heap of up to this size, that can come to a quarter of them at most. */
#define FINELY_MAPPED_BYTES ((size_t)16384 * CHUNK_BYTES)

/* What idle.c keeps for a heap, in bytes. */
typedef struct {
    alignas(CACHE_LINE) _Atomic int64_t idle; /* but for what the arenas have yet to report */
    counter swept;             /* its pages that were purged, which the ledger's total leaves out */
    _Atomic int64_t unbooked;  /* see commitment.h */
    _Atomic int64_t scattered; /* as in heap_figures; its arenas say so at each tick */

    /* How far `idle` may rise before a purge is due, and an arena's count drift before it is
     * reported, each less the least step. */
    alignas(CACHE_LINE) _Atomic size_t threshold, report_step;
    _Atomic uint32_t arenas; /* that have been used */

    alignas(CACHE_LINE) reuse_history history;
    _Atomic size_t lasting, lasting_by_splitting; /* holes that the clock has yet to purge */
} heap_retention;

typedef struct page_heap {
    _Atomic(region *) regions;        /* the first */
    _Atomic(struct page_heap *) next; /* every heap is on one list, and stays */
    _Atomic uintptr_t lane;           /* where its addresses start; 0 until it has some */
    _Atomic uintptr_t frontier;       /* how far into the lane the search for a gap starts */
    _Atomic size_t mapped;
    _Atomic uint32_t growers;             /* threads that are mapping more; nobody waits for them */
    _Atomic uint64_t cursor;              /* region id:32 | unit:32, where the last sweep stopped */
    _Atomic uint32_t local_huge_pages;    /* made in a row, for all that is known */
    atomic_bool has_split;                /* huge pages with holes, which dense blocks fill first */
    atomic_bool has_refilled, has_sparse; /* chunks, since the upkeep or a trim last looked */
    _Atomic size_t longest_freed[2]; /* of large blocks: those that a run could hold, and others */
    placement_policy placement;
    int node;                 /* the kernel's id */
    bool places_all_mappings; /* or leaves the very large ones to first touch */
    heap_retention retention;
    kept_mappings kept;
} page_heap;

/* The first of the list. It has no placement, and needs no set-up. */
extern page_heap boot_heap;

/* NULL if there is no memory. */
page_heap *page_heap_create(placement_policy placement, int node, bool places_all_mappings);

/* Claims a run of `size` bytes, a multiple of the unit and at most LONGEST_RUN_BYTES, at a multiple
 * of `alignment`, which is at most a chunk. Behind many holes of the wrong alignment it finds only
 * a run that has `alignment` to spare. */
bool page_heap_find(page_heap *self, run_kind kind, size_t size, size_t alignment, page_run *run);

/* The heap's region for this address. NULL if it has none, or with `create` if there is no memory.
 */
region *page_heap_region(page_heap *self, const void *address, bool create);

/* The next region after `last`, or from the start if that is NULL, whose root in `tree` is at least
 * `wanted`. The tree is a run_kind or REGION_STATES. NULL if there is none. */
region *page_heap_next(page_heap *self, region *last, uint32_t tree, uint32_t wanted);

/* The next of all its heap's regions, or NULL. */
region *region_after(region *self);

typedef enum { ADDRESS_FOREIGN, ADDRESS_FREE, ADDRESS_CLAIMED } address_state;

address_state page_heaps_look_up(const void *address);

/* For the flags that ask for a look. Whoever looks clears the flag first. */
static inline void page_heap_raise(atomic_bool *flag)
{
    if (!shared_load(flag, seq_cst))
        shared_store(flag, true, relaxed);
}

/* Acquire: pairs with the appending of a heap or a region. */

static inline page_heap *page_heap_after(page_heap *self)
{
    return shared_load(&self->next, acquire);
}

static inline region *page_heap_first_region(page_heap *self)
{
    return shared_load(&self->regions, acquire);
}
