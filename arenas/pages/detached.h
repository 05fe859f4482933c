/* For M_MMAP_MAX=0 and reserved huge pages. A block too long for a run takes whole free chunks out
 * of the page heap, as if they were a mapping of its own, and puts them back when it is freed. */
#pragma once

#include "arenas/pages/page_source.h"

bool detached_take(page_source *source, size_t size, size_t alignment, bool zeroed,
                   page_run *pages);

/* The same, but only if the heap has the chunks already, or the reserved pool has some to add. */
bool detached_take_reserved(page_source *source, size_t size, size_t alignment, bool zeroed,
                            page_run *pages);

/* These fail for a mapping that is not whole chunks. */
bool detached_give(page_source *source, page_run pages);
bool detached_resize(page_source *source, page_run *pages, size_t size);

/* The first step of a take. `dirty` is how many of the bytes may be resident. */
bool page_heap_detach(page_heap *self, size_t size, size_t alignment, page_run *run, size_t *dirty);
