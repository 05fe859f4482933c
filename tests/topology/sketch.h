/* A layout on one line, for tests to compare. */
#pragma once

#include <stdio.h>

#include "topology/topology.h"

/* "NODE:CPUS" for each arena, with the kernel's id of the node or -1. Valid until the next call. */
static inline const char *sketch(const topology *layout)
{
    static char text[4096];
    size_t length = 0;
    for (uint32_t arena = 0; arena < layout->arena_count && length < sizeof text; arena++) {
        char cpus[256];
        int node = layout->arena_node[arena];
        topology_format_cpus(layout, arena, cpus, sizeof cpus);
        length += (size_t)snprintf(text + length, sizeof text - length, "%s%d:%s", arena ? " " : "",
                                   node == NO_NODE ? NO_NODE : layout->nodes[node].id, cpus);
    }
    return text;
}
