/* A library with the names of hwloc and libnuma, but another version's signatures. */
#pragma once

extern int other_version_calls;

int hwloc_topology_init(void);
int hwloc_bitmap_alloc(void);
int numa_node_size64(void);
int mbind(void);
