/* What must hold of the heap once no thread is inside it. Both free every block that is held. */
#pragma once

#include <stddef.h>

/* No free run is hidden from a search or a sweep; and once all is given back, no block, page,
 * descriptor, batch or cache is missing. */
void audit_heap(void);

typedef struct {
    size_t memory;        /* pages in use that nobody can free or purge */
    size_t address_space; /* what cannot be unmapped because of them */
} stranding;

/* For a heap in which a thread has stopped. Later calls must work, and must not add to the loss. */
stranding audit_stranding(void);
