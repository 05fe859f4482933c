/* What a call does when the kernel or the memory limit refuses it pages. */
#pragma once

#include "src/heap/heap.h"

/* Gives back what can be, after so many refusals of `size` bytes. False if there is no use in
 * trying again. */
bool refusal_make_room(cache *own, size_t size, unsigned refusals);

/* The last resort: any free block or pages that are long enough, in any arena. NULL if there are
 * none. */
void *refusal_scavenge(heap_request request);
