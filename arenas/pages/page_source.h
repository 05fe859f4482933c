/* An arena's way to its node's page heap: where it looks first, and how it takes fresh pages.
 *
 * A run that is handed out is dirty and counted as committed. */
#pragma once

#include "arenas/pages/density.h"
#include "arenas/pages/held_run.h"
#include "arenas/pages/huge_pages.h"

typedef struct {
    page_heap *heap;
    held_run reserve; /* see reserve.h */
    /* Up to 1 MiB of used pages for superblocks. These come and go side by side, so most of them
     * leave the node's bitmaps alone. Or the last large run, for a block of the same size. Any
     * search of the page heap gives the stock back first. */
    held_run stock;
    _Atomic int64_t unreported; /* the change in its idle memory that its heap has yet to hear of */
    _Atomic uint64_t cursor;    /* region id:32 | word:32, where it last took or gave pages */
    counter grown;              /* all the clean bytes that it has taken */
    counter dense_bytes;        /* those for dense blocks, since a reserve was last left over */
    _Atomic uint64_t reserve_used_at;
    _Atomic uint32_t faulting; /* threads that are making a reserve; nobody waits for them */
    density_band bands[DENSITY_BANDS];
} page_source;

typedef struct {
    size_t size;        /* a multiple of the unit, at most LONGEST_RUN_BYTES */
    size_t alignment;   /* at most a chunk */
    size_t block_bytes; /* of the blocks that it is for; 0 if they are not to have huge pages */
    bool is_novel;      /* no freed block could have served it, so it is no sign of reuse */
    size_t dirty_bytes; /* set by a take: past these, the run is known to be zero */
} page_request;

/* Takes pages that are resident already, if there are any that fit. */
bool page_source_take_dirty(page_source *self, page_request *request, page_run *run);

/* Takes any pages, and maps more if it must; as a last resort the run is a mapping of its own.
 * False if the kernel or the memory limit refuses. */
bool page_source_take_any(page_source *self, page_request *request, page_run *run);

/* Takes a claimed run into use, or releases it if the memory limit refuses. */
bool page_source_occupy(page_source *self, page_run run, page_request *request,
                        page_preparation *prepare);

/* Whether the arena's blocks of this size are filled, for so many more fresh bytes. Those of up to
 * a page are: every page holds the start of one. */
bool page_source_is_dense(page_source *self, size_t block_bytes, size_t bytes);

/* Whether a large block is longer than any that its heap has had back, so that none could have
 * served it. glibc would give it a mapping of its own. Shorter blocks mostly stay in a cache. */
static inline bool page_source_is_novel(page_source *self, size_t size)
{
    bool is_mapped = size >= LONGEST_RUN_BYTES; /* and so can be lengthened */
    return size > CHUNK_BYTES / 2 &&
           size - (is_mapped ? size / 8 : 0) > relaxed_load(&self->heap->longest_freed[is_mapped]);
}

static inline void page_source_note_freed(page_source *self, size_t size)
{
    _Atomic size_t *longest = &self->heap->longest_freed[size >= LONGEST_RUN_BYTES];
    if (size > relaxed_load(longest))
        relaxed_store(longest, size);
}

/* Lengthens a run that the caller holds, in place. */
bool page_source_extend(page_source *self, page_run *run, size_t size);

/* The run's page-map entries must be clear. */
void page_source_give(page_source *self, page_run run);

/* As page_source_take_dirty and page_source_give, by way of the stock. `dirty_bytes` is not set. */
bool page_source_take_stocked(page_source *self, page_request *request, page_run *run);
void page_source_restock(page_source *self, page_run run);

/* As page_source_give, for a run of which `gone` bytes have been purged. So is the rest. */
void page_source_give_purged(page_source *self, page_run run, size_t gone);

/* Gives the stock back to the page heap, and the reserve as reserve_drop does. */
void page_source_drop_held(page_source *self, uint64_t used_by);

void page_source_after_fork(page_source *self);
