/* A page heap's changes to the ledger's count of committed bytes.
 *
 * A heap that purges and refills all the time would have every node write the ledger's one line. So
 * a node's heap *books* its changes there only when they add up, and at each sweep. The ledger is
 * then within 3% of the truth, which is its count plus each heap's `unbooked`. Under a memory
 * limit, and in a heap of no node, every change is booked at once. */
#pragma once

#include "arenas/pages/page_heap.h"

/* For clean pages that are taken into use. False if that would pass the memory limit. */
bool commitment_take(page_heap *heap, size_t bytes);

/* For purged pages that cannot be refused. */
void commitment_take_anyway(page_heap *heap, size_t bytes);

/* For pages that were taken and never used. */
void commitment_cancel(page_heap *heap, size_t bytes);

void commitment_purge(page_heap *heap, size_t bytes);

void commitment_book(page_heap *heap);

/* Call after setting a memory limit. */
void commitments_book_all(void);
