/* Gives free pages back to the kernel. retention.h says how many.
 *
 * A purge claims pages as an allocation would, so any number may run beside any other work. */
#pragma once

#include "arenas/pages/page_heap.h"

/* Reading a precise clock may be a system call, so work is bounded by estimates, in nanoseconds.
 * These were measured in a virtual machine, where they are at their highest. */
enum {
    EFFORT_OF_CALL = 4000,
    EFFORT_OF_PAGE = 100,     /* for each 4 KiB that is not in a huge page */
    EFFORT_OF_CHUNK = 30000,  /* that is a huge page */
    EFFORT_OF_SPLIT = 300000, /* of a huge page */
    EFFORT_OF_MEND = 2000000, /* which copies one */
    EFFORT_OF_STEP = 600000,  /* for one call of the program; the last piece may add as much */
};

typedef enum {
    PURGE_CHEAP, /* whole chunks, and long runs of small pages */
    PURGE_SMALL, /* and any run of small pages */
    PURGE_HOLES, /* and huge pages that have more than a few holes */
    PURGE_ALL,
} purge_reach;

typedef struct sweep sweep;
typedef void chunk_visitor(sweep *self, region *where, uint32_t unit);

struct sweep {
    int64_t effort; /* that is left */
    size_t bytes;   /* purged so far */
    size_t goal;    /* at which the present heap's sweep stops */
    bool has_split;
    purge_reach reach;
    uint64_t freed_by;                /* pages that came back later stay */
    chunk_visitor *purge_superblocks; /* if set, it comes first in each chunk with sparse ones */
    chunk_visitor *mend;              /* if set, it is all that is done: to each refilled chunk */
};

/* Each purges `wanted` bytes of a heap if it can, and returns how many it did: of its kept
 * mappings, or of any free pages. */
size_t purge_mappings(sweep *self, page_heap *heap, size_t wanted);
size_t purge_heap(sweep *self, page_heap *heap, size_t wanted);

/* All the bytes that the process has given back. */
uint64_t purge_total(void);

/* Whether it pays to purge a chunk that has so many bytes besides its idle units. */
bool purge_is_worthwhile(const sweep *self, region *where, uint32_t unit, size_t bytes);

/* Discards whole system pages that the caller holds. Leaves the accounts to the caller. */
bool purge_pages(sweep *self, page_run pages);

/* Purges a run that the caller holds and that is not counted as idle, and frees it. `gone` of its
 * bytes were purged before. Returns how many stay dirty. */
size_t purge_and_free(page_heap *heap, page_run run, size_t gone);
