/* The page policy: how much free memory stays resident. Pages that a program keeps reusing stay,
 * and pages that it has finished with go.
 *
 * Memory is *idle* if it is free and may be resident. Each page heap has an *allowance* of it,
 * which starts at zero:
 *
 *   1. It grows by what is purged and wanted again: at once if that is prompt, and from the third
 *      refill if it takes seconds.
 *   2. It falls to the swing of idle memory over the last ten seconds.
 *   3. Idle memory above it goes, in whole huge pages and long runs.
 *   4. Holes go when they are a large share of the heap. Those in small pages also go once they
 *      have lasted for ten seconds.
 *   5. Before a new peak, idle memory goes, but for holes that a heap of mixed sizes has earned.
 *
 * These functions read nothing but their arguments, and make no call. Threads race over a history,
 * which can only blur the choice. idle.h feeds it, and src/heap/shrink.h obeys. */
#pragma once

#include <stddef.h>

#include "arenas/base/atomics.h"

enum {
    REUSE_MS = 10000, /* refaulting less often than this costs a program about 1% */
    SLOT_MS = 2000,   /* the grain of that, and so how much longer pages may stay */
    REUSE_SLOTS = REUSE_MS / SLOT_MS + 1,
};

typedef struct {
    _Atomic size_t allowance;
    _Atomic size_t given_for_peaks; /* since there last was no allowance */
    _Atomic int64_t owed;           /* purged lately, and not yet wanted again */
    _Atomic uint64_t purged_at;     /* 0 is never */
    _Atomic uint64_t prompt_until;
    _Atomic size_t refilled;  /* of what was owed, since the last purge */
    _Atomic uint32_t repeats; /* of purging after a slow refill */
    _Atomic uint64_t slot;    /* the present one: the time, in SLOT_MS */
    struct {
        _Atomic size_t low, high; /* of idle memory */
        _Atomic size_t holes;     /* the least that was unused */
    } slots[REUSE_SLOTS];
} reuse_history;

/* A heap at one moment, in bytes. */
typedef struct {
    size_t idle;
    size_t scattered; /* free blocks in superblocks, which may or may not cover pages */
    size_t live;
    size_t least, most; /* that the operator wants to stay */
    size_t room;        /* the most that a container's limit leaves for free memory */
} heap_figures;

/* How many bytes should go: those that are cheap to purge, and of them those that are worth
 * splitting huge pages for. */
typedef struct {
    size_t bytes, by_splitting;
} purge_plan;

void retention_on_purge(reuse_history *self, size_t bytes, uint64_t now);
void retention_on_peak(reuse_history *self, size_t purged);

/* For fresh pages that purged ones could have stood in for. */
void retention_on_fresh(reuse_history *self, size_t bytes, uint64_t now);

void retention_on_idle(reuse_history *self, size_t idle);

/* Call several times a second. Returns the holes that have now lasted too long. With `renews`,
 * even pages that are being reused go now and then. */
purge_plan retention_on_clock(reuse_history *self, heap_figures heap, bool renews, uint64_t now);

/* A child has earned nothing, and purging what it inherits is no sign of reuse. */
void retention_on_fork(reuse_history *self, size_t idle);

/* The idle memory that may stay. */
size_t retention_kept(reuse_history *self, heap_figures heap);

purge_plan retention_plan(reuse_history *self, heap_figures heap);

/* For a process that is `rise` past its peak. `is_growing` if this heap's runs did not fit. */
purge_plan retention_plan_for_peak(reuse_history *self, heap_figures heap, size_t rise,
                                   bool is_growing);

/* The most idle memory that may lie in mappings of their own. */
size_t retention_most_in_mappings(size_t live);

/* For heap_figures.room, under a limit. */
size_t retention_room(size_t limit, size_t live);
