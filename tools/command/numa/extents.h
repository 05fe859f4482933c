/* The addresses that the subject's superblocks and large blocks take, from its page map. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

typedef struct {
    uintptr_t start;
    size_t size;
    int home;            /* the node whose heap it came from, or NO_NODE */
    uint32_t descriptor; /* the id of a large block's; 0 for a run of superblocks */
} extent;

typedef struct {
    extent *items; /* in order of address */
    size_t count;
} extent_list;

/* Call it from a reader of snapshot_read. The caller frees the items. */
extent_list extents_read(pid_t thread);
