/* Moves another process's pages to some nodes in turn, and counts what became of each. */
#pragma once

#include <sys/types.h>

#include "topology/base/id_set.h"
#include "topology/topology.h"

typedef enum {
    PAGE_MOVED,
    PAGE_IN_PLACE,
    PAGE_ABSENT, /* never written, or in swap */
    PAGE_SHARED, /* from here on, the kernel refused */
    PAGE_NO_ROOM,
    PAGE_BUSY,
    PAGE_FATES
} page_fate;

/* The kernel moves a huge page whole, so a node's turn is for one of their size. */
enum { TURN_BYTES = 2 << 20, MOST_TURN_PAGES = TURN_BYTES / 4096 };

typedef struct {
    pid_t thread;
    id_set nodes;
    uint64_t bytes[PAGE_FATES];
    uint64_t given[MAX_NODES]; /* the resident bytes of each node's turns */
    int error;                 /* an errno value, which ended the moving */
    int node;                  /* whose turn it is */
    size_t count;              /* of the pages that wait for this turn's end */
    void *pages[MOST_TURN_PAGES];
} mover;

/* Ranges must come in order of address. Call mover_finish after the last. */
void mover_add(mover *self, uintptr_t start, size_t size);
void mover_finish(mover *self);
