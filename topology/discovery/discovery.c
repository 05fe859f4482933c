#include "topology/discovery/discovery.h"

#include "topology/discovery/hwloc_reader.h"
#include "topology/kernel/current_cpu.h"
#include "topology/kernel/sysfs.h"

static void apply_cpuset(machine *self, const id_set *allowed)
{
    for (uint32_t node = 0; node < self->node_count; node++) {
        machine_node *entry = &self->nodes[node];
        bool has_memory = entry->usable || entry->memory != 0;
        entry->usable = id_set_has(allowed, (uint32_t)entry->id);
        entry->outside_cpuset = has_memory && !entry->usable;
    }
}

static void keep_bound_nodes(machine *self, const id_set *bound)
{
    bool overlap = false;
    for (uint32_t node = 0; node < self->node_count; node++)
        overlap |= self->nodes[node].usable && id_set_has(bound, (uint32_t)self->nodes[node].id);
    for (uint32_t node = 0; overlap && node < self->node_count; node++) {
        machine_node *entry = &self->nodes[node];
        if (!id_set_has(bound, (uint32_t)entry->id))
            entry->usable = entry->outside_cpuset = false;
    }
}

static void settle_usable_nodes(machine *self, numa_mode mode, const inheritance *inherited)
{
    if (self->is_this_system) {
        self->by_first_touch = mode == NUMA_AUTO || mode == NUMA_FIRST_TOUCH;
        if (id_set_count(&inherited->allowed) != 0)
            apply_cpuset(self, &inherited->allowed);
        if (inherited->binds && self->by_first_touch)
            keep_bound_nodes(self, &inherited->bound);
    }
    /* The program runs, so there is memory: the sizes were not told. */
    if (machine_usable_nodes(self) == 0)
        for (uint32_t node = 0; node < self->node_count; node++)
            self->nodes[node].usable = true;
}

static machine *ignore_nodes(const char *finding, phrase *findings)
{
    id_set nodes = {0};
    id_set_add(&nodes, 0);
    machine *self = sysfs_read_machine(&nodes);
    if (self == NULL)
        return NULL;
    self->nodes_ignored = true;
    phrase_add(findings, finding);
    return self;
}

static void describe(const machine *self, const char *source, phrase *findings)
{
    phrase_add(findings, "found ");
    phrase_add_number(findings, self->node_count);
    phrase_add(findings, self->node_count == 1 ? " node, " : " nodes, ");
    phrase_add_number(findings, machine_usable_nodes(self));
    phrase_add(findings, " usable, through ");
    phrase_add(findings, source);
    phrase_add(findings, "\n");
}

static bool have_same_nodes(const machine *one, const machine *other)
{
    bool same = one->node_count == other->node_count && one->cpu_limit == other->cpu_limit;
    for (uint32_t node = 0; same && node < one->node_count; node++)
        same = one->nodes[node].id == other->nodes[node].id;
    for (uint32_t cpu = 0; same && cpu < one->cpu_limit; cpu++)
        same = one->cpus[cpu].online == other->cpus[cpu].online &&
               one->cpus[cpu].node == other->cpus[cpu].node;
    return same;
}

/* A file may have been saved on another machine, or before a change of firmware settings. And
 * hwloc gives a node every CPU if it cannot fit the node into its tree. */
static bool agrees_with_sysfs(const machine *found, const id_set *nodes)
{
    machine *listed = sysfs_read_machine(nodes);
    if (listed == NULL)
        return false;
    bool same = have_same_nodes(found, listed);
    machine_destroy(listed);
    return same;
}

/* `listed` holds the nodes of /sys, or is NULL. Returns NULL if /sys is to be read instead. */
static machine *ask_hwloc(const topology_request *request, const id_set *listed, bool unfiltered,
                          phrase *findings)
{
    bool with_l3 = request->unit == ARENAS_L3;
    hwloc_layout given = hwloc_layout_given(request->environment);
    /* On this machine hwloc adds only the caches to what /sys has told. It lists folders and calls
     * uname for that, which a filter may forbid. */
    bool needed =
        given == LAYOUT_CHOSEN || (listed == NULL ? given == LAYOUT_SAVED : with_l3 && unfiltered);
    if (!needed)
        return NULL;
    machine *self = hwloc_read_machine(request->environment, with_l3);
    if (self == NULL) {
        phrase_add(findings, "hwloc is missing or failed: HWLOC_ variables have no effect\n");
    } else if (given != LAYOUT_CHOSEN && listed != NULL && !agrees_with_sysfs(self, listed)) {
        phrase_add(findings,
                   given == LAYOUT_SAVED
                       ? "HWLOC_XMLFILE does not describe this machine, and has no effect\n"
                       : "hwloc's nodes are not those of /sys, which is read instead\n");
        machine_destroy(self);
        return NULL;
    }
    return self;
}

static machine *find_nodes(const topology_request *request, inheritance *inherited,
                           phrase *findings)
{
    id_set nodes = {0};
    bool has_sysfs = sysfs_read_nodes(&nodes);
    /* A lone node leaves the operator no choice to make, and /proc is slow to read. */
    if (id_set_count(&nodes) != 1 || request->unit == ARENAS_L3)
        inheritance_read(inherited);
    if (!has_sysfs) {
        nodes = inherited->allowed;
        phrase_add(findings, "/sys lists no nodes: distances are lost, and a CPU's node is "
                             "learned when a thread runs on it\n");
    }

    const char *source = "hwloc";
    machine *self = ask_hwloc(request, has_sysfs ? &nodes : NULL, inherited->unfiltered, findings);
    if (self != NULL) {
        settle_usable_nodes(self, request->numa, inherited);
    } else if (id_set_count(&nodes) == 0) {
        return ignore_nodes("/proc lists none either: arenas belong to no node\n", findings);
    } else {
        source = has_sysfs ? "/sys" : "/proc";
        self = sysfs_read_machine(&nodes);
        if (self == NULL)
            return NULL;
        settle_usable_nodes(self, request->numa, inherited);
        sysfs_read_distances_to_memory(self);
        if (request->unit == ARENAS_L3)
            sysfs_read_l3(self);
    }
    describe(self, source, findings);
    return self;
}

static bool asks_for_cpus_or_nodes(const topology_request *request)
{
    return request->unit == ARENAS_NODE || request->unit == ARENAS_L3 ||
           request->unit == ARENAS_CPU || request->numa == NUMA_PREFER ||
           request->numa == NUMA_BIND || request->numa == NUMA_FIRST_TOUCH;
}

machine *discover_machine(const topology_request *request, inheritance *inherited, phrase *findings)
{
    *inherited = (inheritance){0};
    machine *self = request->numa == NUMA_OFF
                        ? ignore_nodes("nodes were not looked for\n", findings)
                        : find_nodes(request, inherited, findings);
    if (self == NULL ||
        current_cpu_start(asks_for_cpus_or_nodes(request), machine_online_cpus(self)))
        return self;
    phrase_add(findings,
               "only a system call could tell a thread's CPU: threads take arenas in turn\n");
    self->nodes_ignored |= self->is_this_system && self->node_count > 1;
    return self;
}
