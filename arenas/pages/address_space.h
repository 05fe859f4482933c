/* How a page heap gets addresses from the kernel. */
#pragma once

#include "arenas/pages/page_heap.h"

enum { LARGEST_STEP_BYTES = 1 << 30 }; /* by then a system call is nothing beside the page faults */

/* Maps at least `size` more bytes, unless another thread just has. False if the kernel refuses.
 * With `is_dense` they are advised as huge pages, which saves a call for each. */
bool page_heap_grow(page_heap *self, size_t size, bool is_dense);

/* Grows the heap if it ends inside `run`, which may then be free to claim. */
bool page_heap_grow_under(page_heap *self, page_run run);

/* When not even a chunk is to be had: a mapping of just this size, outside any region. */
bool page_heap_map_exact(page_heap *self, size_t size, size_t alignment, page_run *run);

/* Adds whole chunks that are mapped, with these flags. False if there is no memory for their
 * tables. Those that a block has had are dirty, and have whatever advice that got. */
enum { CHUNKS_CLEAN = CHUNK_ADVISED, CHUNKS_USED = CHUNK_ADVISED | CHUNK_HUGE };
bool page_heap_attach(page_heap *self, page_run run, uint32_t flags);

/* Takes claimed chunks of one region out of the heap. Returns how many of their bytes were dirty.
 */
size_t page_heap_forget(page_heap *self, page_run run);

/* Tells of an address in its lane that is vacant again. */
void page_heap_note_gap(page_heap *self, uintptr_t address);

/* The part of the range from `start` to `end` that lies in the first one's window. */
page_run page_heap_first_part(page_heap *self, char *start, const char *end);

static inline region *page_heap_next_with_chunk(page_heap *self, region *last)
{
    return page_heap_next(self, last, RUNS_ANY, CHUNK_UNITS);
}

/* The sum of all heaps' `mapped`. */
size_t page_heaps_mapped(void);

/* A heap's part of an amount for the whole process, by how much it has mapped. */
size_t page_heap_share(page_heap *self, size_t bytes);

/* Where to map so many bytes, or 0 for anywhere. The next search starts behind them. */
uintptr_t page_heap_find_gap(page_heap *self, size_t size);
