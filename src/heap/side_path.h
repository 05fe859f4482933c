/* The slow paths with every optional feature: standing aside, the checker, the secret heap, the
 * sampler, glibc's settings that keep pages, and a background thread that is yet to start. Foreign
 * and secret blocks are freed this way too. */
#pragma once

#include "src/heap/heap.h"

void *side_allocate(heap_request request);

/* `where` is from ownership_route. */
void side_free(void *block, size_t size, route where);
