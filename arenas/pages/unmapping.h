/* How a page heap gives addresses back to the kernel, with their commit charge. */
#pragma once

#include "arenas/pages/page_heap.h"

/* The grain of unmapping: what a page of the page map covers. Each hole costs one of the process's
 * 65,530 mappings, and at this size they last for 2 TiB. */
enum { SPAN_UNITS = SMALLEST_PAGE / sizeof(route) };

/* Unmaps the span around `unit` if it is wholly free and purged, and any such spans after it. */
void page_heap_unmap_spans(page_heap *self, region *where, uint32_t unit);

/* Unmaps one chunk if it is wholly free. Returns the dirty bytes that went. */
size_t page_heap_unmap_chunk(page_heap *self, region *where, uint32_t unit);

/* Unmaps every chunk that is wholly free, even a locked one, in all heaps, whatever that does to
 * the number of the process's mappings. */
void page_heaps_unmap_free(void);

/* The same in bounded steps, if a few survivors pin the spans of a heap that has shrunk. Returns
 * whether there is more to do. */
bool page_heaps_unmap_if_shrunk(void);
