#include "topology/discovery/discovery.h"

#include <string.h>

#include "topology/discovery/handover.h"
#include "topology/discovery/hwloc_reader.h"
#include "topology/kernel/current_cpu.h"
#include "topology/kernel/sysfs.h"

static machine *one_node(void)
{
    id_set nodes = {0};
    id_set_add(&nodes, 0);
    machine *self = sysfs_read_machine(&nodes);
    if (self != NULL)
        self->nodes_ignored = true;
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

/* A description may have been made on another machine, or before a change of firmware settings.
 * And hwloc gives a node every CPU if it cannot fit the node into its tree. If it agrees with /sys,
 * it takes from there the distances, and which nodes have memory: devices may have come up since.
 */
static bool agrees_with_sysfs(machine *found, const id_set *nodes)
{
    machine *listed = sysfs_read_machine(nodes);
    if (listed == NULL)
        return false;
    bool same = have_same_nodes(found, listed);
    for (uint32_t node = 0; same && node < found->node_count; node++) {
        found->nodes[node].usable = listed->nodes[node].usable;
        if (*machine_distance(listed, node, node) != 0)
            memcpy(machine_distance(found, node, 0), machine_distance(listed, node, 0),
                   found->node_count);
    }
    machine_destroy(listed);
    return same;
}

static bool wants_caches(const topology_request *request)
{
    return request->unit == ARENAS_L3 || request->asks_hwloc;
}

/* In both of these, `listed` holds the nodes of /sys or is NULL, and NULL is returned if the next
 * source is to be tried. */

static machine *take_handover(const topology_request *request, const id_set *listed,
                              phrase *findings)
{
    const char *description = handover_find(request->environment);
    if (description == NULL)
        return NULL;
    machine *self = handover_read(description, hwloc_layout_stamp(request->environment));
    if (self != NULL &&
        (!self->is_this_system || listed == NULL || agrees_with_sysfs(self, listed)))
        return self;
    phrase_add(findings, HANDOVER_VARIABLE " does not describe this machine, and has no effect\n");
    if (self != NULL)
        machine_destroy(self);
    return NULL;
}

static machine *ask_hwloc(const topology_request *request, const id_set *listed, bool unfiltered,
                          phrase *findings)
{
    bool with_l3 = wants_caches(request);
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

/* Returns the name of the source that told, or NULL if none did. */
static const char *find_nodes(const topology_request *request, survey *self)
{
    id_set nodes = {0};
    const id_set *listed = sysfs_read_nodes(&nodes) ? &nodes : NULL;
    /* A lone node leaves the operator no choice to make, and /proc is slow to read. */
    if (id_set_count(&nodes) != 1 || wants_caches(request))
        inheritance_read(&self->inherited);

    self->machine = take_handover(request, listed, &self->findings);
    if (self->machine != NULL)
        return HANDOVER_VARIABLE ", in place of hwloc";
    if (listed == NULL) {
        nodes = self->inherited.allowed;
        phrase_add(&self->findings, "/sys lists no nodes: distances are lost, and a CPU's node is "
                                    "learned when a thread runs on it\n");
    }
    self->machine = ask_hwloc(request, listed, self->inherited.unfiltered, &self->findings);
    if (self->machine != NULL)
        return "hwloc";
    if (id_set_count(&nodes) == 0) {
        phrase_add(&self->findings, "/proc lists none either: arenas belong to no node\n");
        return NULL;
    }
    self->machine = sysfs_read_machine(&nodes);
    if (self->machine != NULL && wants_caches(request))
        sysfs_read_l3(self->machine);
    return listed != NULL ? "/sys" : "/proc";
}

static bool needs_the_cpu(numa_mode mode)
{
    return mode == NUMA_PREFER || mode == NUMA_BIND || mode == NUMA_FIRST_TOUCH;
}

static bool asks_for_cpus_or_nodes(const topology_request *request)
{
    return request->unit == ARENAS_NODE || request->unit == ARENAS_L3 ||
           request->unit == ARENAS_CPU || needs_the_cpu(request->numa) ||
           (request->has_large && needs_the_cpu(request->large));
}

bool discover_machine(const topology_request *request, survey *self)
{
    const char *source = NULL;
    if (request->numa == NUMA_OFF && !request->has_large)
        phrase_add(&self->findings, "nodes were not looked for\n");
    else
        source = find_nodes(request, self);
    if (source == NULL)
        self->machine = one_node();
    machine *found = self->machine;
    if (found == NULL)
        return false;

    survey_choose_nodes(self, request);
    if (source != NULL)
        describe(found, source, &self->findings);
    if (found->is_this_system)
        sysfs_read_distances_to_memory(found);
    found->nodes_ignored |= request->numa == NUMA_OFF;
    if (!current_cpu_start(asks_for_cpus_or_nodes(request), machine_online_cpus(found))) {
        phrase_add(&self->findings,
                   "only a system call could tell a thread's CPU: threads take arenas in turn\n");
        found->nodes_ignored |= found->is_this_system && found->node_count > 1;
    }
    return true;
}
