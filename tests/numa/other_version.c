#include "tests/numa/other_version.h"

int other_version_calls;

int hwloc_bitmap_alloc(void)
{
    return ++other_version_calls;
}

/* This call goes through the symbol table, where the real library could capture it. */
int hwloc_topology_init(void)
{
    return hwloc_bitmap_alloc();
}

int numa_node_size64(void)
{
    return ++other_version_calls;
}

int mbind(void)
{
    return ++other_version_calls;
}
