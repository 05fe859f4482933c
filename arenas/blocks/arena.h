/* What the threads of some CPUs share: for each class a stack of partial superblocks and a batch
 * store, and a way to their node's page heap.
 *
 * Every block has one arena as its home and goes back there. Arenas of one page heap are siblings:
 * one may adopt another's partial superblock whole, but never borrows its blocks. Every function is
 * lock-free, and safe in a signal handler. */
#pragma once

#include <stdalign.h>

#include "arenas/blocks/batch_store.h"
#include "arenas/blocks/descriptor.h"
#include "arenas/pages/page_source.h"

/* Fills or flushes, and their blocks. One of a single block costs a single update. */
typedef struct {
    counter times, further_blocks;
} traffic;

static inline uint64_t traffic_times(traffic *self)
{
    return relaxed_load(&self->times);
}

static inline uint64_t traffic_blocks(traffic *self)
{
    return traffic_times(self) + relaxed_load(&self->further_blocks);
}

typedef struct {
    /* Other arenas' threads write this line when they send blocks home. */
    alignas(CACHE_LINE) tagged_stack partial;
    batch_store batches;
    counter remote_frees;
    counter imported; /* those of them that came from the arenas of another page heap */

    alignas(CACHE_LINE) traffic fills;
    traffic flushes;
    counter exported; /* flushed blocks whose home has another page heap */
    counter superblocks;
    counter purged_inside;   /* bytes of those superblocks that have been purged */
    _Atomic uint32_t buried; /* descriptors that became EMPTY below the top of `partial` */
} arena_class;

/* src/cache keeps its caches here. */
typedef struct {
    alignas(CACHE_LINE) tagged_stack parked;
    _Atomic uint32_t parked_count, threads;
    _Atomic uint64_t parked_bytes; /* of the parked caches' blocks and arrays */
    _Atomic uint32_t last_at_work; /* the id of a cache */
    counter created, reused, overflows;
    counter cache_max_hits, cache_total_hits;
} arena_pool;

/* As many in the baseline, so that the command reads the arenas of both builds alike. */
enum { DESCRIPTOR_STACKS = 3 };
_Static_assert((int)DESCRIPTOR_STACKS >= (int)MOST_DESCRIPTOR_LINES, "each length has a stack");

struct arena {
    uint32_t number; /* in routes, and for arena_at */
    uint32_t first_sibling, sibling_count;
    uint32_t neighbour; /* the next sibling that shares its L3 cache, in a ring; 0 if unknown */
    _Atomic int node;   /* the kernel's id, or NO_NODE */
    bool named;         /* it serves requests that name its node, not CPUs */

    alignas(CACHE_LINE) page_source pages;
    tagged_stack descriptors[DESCRIPTOR_STACKS]; /* retired ones, by length */
    _Atomic uint32_t next_sibling, next_lender;  /* to ask for superblocks, and descriptors */
    _Atomic uint32_t last_shrunk; /* the other arena that a purge for this one last came to */
    _Atomic uint64_t next_upkeep;
    _Atomic int64_t scattered; /* as last reported */
    counter large_bytes;
    counter guard_bytes; /* of large blocks' pages, and withheld from the program */

    arena_pool pool;
    arena_class classes[LAST_CLASS + 1];
};

/* Takes up to `want` blocks, the last to be used first. Returns their number: 0 if there is no
 * memory. A block that has a superblock to itself comes alone, and may be of the next class. */
size_t arena_fill(arena *self, size_class class, void **blocks, size_t want);

typedef enum {
    FLUSH_TO_STORE, /* the blocks are likely to be wanted again soon */
    FLUSH_TO_ANCHORS,
} flush_kind;

/* Take back blocks from a thread of `self`: its own, or those of any homes, which are reordered. */
void arena_flush(arena *self, size_class class, void **blocks, size_t count, flush_kind kind);
void arena_send_home(arena *self, size_class class, void **blocks, size_t count, flush_kind kind);

/* The same for one block of any class and home, straight to its anchor. */
void arena_return_block(arena *self, void *block);

/* Drains the batch stores: all, or those that have not run dry since the last call. */
void arena_drain(arena *self, bool all);

/* Drains about so many bytes, from the fullest stores first, and counts them down. It does a
 * bounded amount of work, and returns whether that left some undone. */
bool arena_drain_some(arena *self, size_t *bytes);

/* Drains one class's. */
void arena_drain_class(arena *self, size_class class);

/* Tells its page heap how many bytes of its superblocks are free blocks. */
void arena_report_scattered(arena *self);

static inline arena *arena_of_source(page_source *source)
{
    return (arena *)(void *)((char *)source - offsetof(arena, pages));
}

/* Whether any arena has this address in its stock of free pages. */
bool arenas_have_in_stock(const void *address);
