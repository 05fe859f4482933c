#include "tools/command/node_facts.h"

#include <hwloc.h>
#include <numa.h>
#include <unistd.h>

#include "tools/command/words.h"
#include "topology/discovery/hwloc_library.h"
#include "topology/discovery/hwloc_reader.h"

/* libnuma lets a program replace this. Its own prints, where we show a figure as unknown. */
// NOLINTNEXTLINE(readability-non-const-parameter,readability-inconsistent-declaration-parameter-name)
void numa_warn(int number, char *format, ...)
{
    (void)number;
    (void)format;
}

/* Both read only /sys, so they work where a container's filter makes numa_available fail. */
node_memory node_memory_of(const machine *found, uint32_t node)
{
    long long unused = -1;
    long long total = found->is_this_system ? numa_node_size64(found->nodes[node].id, &unused) : -1;
    if (total < 0 || unused < 0)
        return (node_memory){.total = found->nodes[node].memory};
    return (node_memory){.total = (uint64_t)total, .free = (uint64_t)unused, .free_is_known = true};
}

unsigned node_distance(const machine *found, uint32_t from, uint32_t to)
{
    if (found->node_count == 1)
        return LOCAL_DISTANCE;
    int told =
        found->is_this_system ? numa_distance(found->nodes[from].id, found->nodes[to].id) : 0;
    return told > 0 ? (unsigned)told : *machine_distance(found, from, to);
}

/* Unlike start-up, this has hwloc read the nodes' bandwidths too: it tells HBM by them. */
static void take_hwloc_kinds(const machine *found, const char **kinds)
{
    hwloc_topology_t tree = NULL;
    if (hwloc_topology_init(&tree) != 0)
        return;
    hwloc_topology_set_flags(tree, HWLOC_TOPOLOGY_FLAG_INCLUDE_DISALLOWED);
    hwloc_topology_set_components(tree, HWLOC_TOPOLOGY_COMPONENTS_FLAG_BLACKLIST, "x86");
    if (hwloc_topology_load(tree) == 0 &&
        (hwloc_topology_is_thissystem(tree) != 0) == found->is_this_system) {
        for (uint32_t node = 0; node < found->node_count; node++) {
            hwloc_obj_t object =
                hwloc_get_numanode_obj_by_os_index(tree, (unsigned)found->nodes[node].id);
            if (object != NULL && object->subtype != NULL && kinds[node] != NULL)
                kinds[node] = printable(object->subtype);
        }
    }
    hwloc_topology_destroy(tree);
}

const char **node_kinds(const machine *found)
{
    const char **kinds = allocate(found->node_count, sizeof *kinds);
    for (uint32_t node = 0; node < found->node_count; node++) {
        id_set cpus = machine_cpus_of_node(found, node);
        if (node_memory_of(found, node).total != 0 || found->nodes[node].usable)
            kinds[node] = id_set_count(&cpus) != 0 ? "DRAM" : "unknown";
    }
    char *settings[MAX_HWLOC_SETTINGS];
    hwloc_choose_settings(settings, environ);
    hwloc_library linked;
    if (hwloc_library_open(&linked, settings))
        take_hwloc_kinds(found, kinds);
    hwloc_library_close();
    return kinds;
}
