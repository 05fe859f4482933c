#include "topology/discovery.h"

#include "topology/hwloc_reader.h"
#include "topology/syscall.h"
#include "topology/sysfs.h"

static bool is_permitted(const machine_node *node, const inheritance *inherited)
{
    return inherited->known ? id_set_has(&inherited->allowed, (uint32_t)node->id) : node->usable;
}

static void keep_bound_nodes(machine *self, const id_set *bound)
{
    bool overlap = false;
    for (uint32_t node = 0; node < self->node_count; node++)
        overlap |= self->nodes[node].usable && id_set_has(bound, (uint32_t)self->nodes[node].id);
    for (uint32_t node = 0; overlap && node < self->node_count; node++)
        self->nodes[node].usable &= id_set_has(bound, (uint32_t)self->nodes[node].id);
}

static void settle_usable_nodes(machine *self, numa_mode mode, const inheritance *inherited)
{
    if (self->is_this_system) {
        for (uint32_t node = 0; node < self->node_count; node++)
            self->nodes[node].usable = is_permitted(&self->nodes[node], inherited);
        if (inherited->binds && (mode == NUMA_AUTO || mode == NUMA_FIRST_TOUCH))
            keep_bound_nodes(self, &inherited->bound);
    }
    /* The program runs, so there is memory: the sizes were not told. */
    if (machine_usable_nodes(self) == 0)
        for (uint32_t node = 0; node < self->node_count; node++)
            self->nodes[node].usable = true;
}

static machine *ignore_nodes(phrase *findings)
{
    id_set nodes = {0};
    id_set_add(&nodes, 0);
    machine *self = sysfs_read_machine(&nodes);
    if (self == NULL)
        return NULL;
    self->nodes[0].usable = true;
    self->nodes_ignored = true;
    phrase_add(findings, "nodes were not looked for\n");
    return self;
}

static void guess_nodes(id_set *nodes, const inheritance *inherited)
{
    *nodes = inherited->allowed;
    unsigned here = 0;
    raw_syscall(SYS_getcpu, 0, (long)&here, 0, 0, 0, 0);
    if (id_set_count(nodes) == 0)
        id_set_add(nodes, here);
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

machine *discover_machine(const topology_request *request, const inheritance *inherited,
                          phrase *findings)
{
    if (request->numa == NUMA_OFF)
        return ignore_nodes(findings);

    id_set nodes;
    bool has_sysfs = sysfs_read_nodes(&nodes);
    if (!has_sysfs) {
        guess_nodes(&nodes, inherited);
        phrase_add(findings, "/sys lists no nodes: distances are lost, and a CPU's node is "
                             "learned when a thread runs on it\n");
    }

    bool with_l3 = request->unit == ARENAS_L3;
    bool several = id_set_count(inherited->known ? &inherited->allowed : &nodes) > 1;
    bool layout_given = hwloc_layout_given(request->environment);
    machine *self = NULL;
    const char *source = "hwloc";
    if (layout_given || (has_sysfs && (several || with_l3))) {
        self = hwloc_read_machine(request->environment, with_l3);
        if (self == NULL)
            phrase_add(findings, "hwloc is missing or failed: HWLOC_ variables have no effect\n");
    }
    if (self == NULL) {
        source = has_sysfs ? "/sys" : "system calls";
        self = sysfs_read_machine(&nodes);
        if (self == NULL)
            return NULL;
        if (with_l3)
            sysfs_read_l3(self);
    }
    settle_usable_nodes(self, request->numa, inherited);
    describe(self, source, findings);
    return self;
}
