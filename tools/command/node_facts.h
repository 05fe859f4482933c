/* What the command shows of a node beyond what the allocator needs to know. libnuma tells it for
 * this machine, and hwloc has told it for any other. Nodes go by their index in the machine. */
#pragma once

#include "topology/base/machine.h"

typedef struct {
    uint64_t total; /* bytes; 0 if the node has no memory, or nothing tells */
    uint64_t free;
    bool free_is_known;
} node_memory;

node_memory node_memory_of(const machine *found, uint32_t node);

/* 0 if nothing tells. */
unsigned node_distance(const machine *found, uint32_t from, uint32_t to);

/* For each node, the kind of its memory as hwloc names it, such as "DRAM", "HBM" or "CXL-DRAM". It
 * is "unknown" for memory without CPUs that hwloc has no name for, and NULL for no memory. */
const char **node_kinds(const machine *found);
