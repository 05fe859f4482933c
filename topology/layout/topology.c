#include "topology/topology.h"

#include <errno.h>

#include "topology/discovery/discovery.h"
#include "topology/layout/layout.h"
#include "topology/placement/placement.h"

enum { FINDINGS_SIZE = 512 }; /* one line from each step of start-up */

static const topology *one_arena(void)
{
    static machine_node only_node = {.usable = true};
    static machine_cpu only_cpu = {.online = true};
    static uint8_t distance;
    static const machine unknown = {.node_count = 1,
                                    .cpu_limit = 1,
                                    .nodes_ignored = true,
                                    .nodes = &only_node,
                                    .cpus = &only_cpu,
                                    .distances = &distance};
    static const topology_node node = {.usable = true, .arena_count = 1};
    static const int32_t arena_node = NO_NODE;
    static _Atomic uint16_t cpu_arena;
    static const topology result = {.node_count = 1,
                                    .nodes = &node,
                                    .arena_count = 1,
                                    .arena_node = &arena_node,
                                    .cpu_limit = 1,
                                    .cpu_arena = &cpu_arena,
                                    .cpu_count = 1,
                                    .findings = "no memory for the topology: using one arena\n",
                                    .complaints = "",
                                    .machine = &unknown};
    return &result;
}

static const topology *build(const topology_request *request)
{
    static char findings[FINDINGS_SIZE];
    static char complaints[TOPOLOGY_COMPLAINTS_BYTES];
    survey found = {.findings = phrase_in(findings, sizeof findings),
                    .complaints = phrase_in(complaints, sizeof complaints)};
    if (!discover_machine(request, &found))
        return one_arena();
    topology *self = layout_create(found.machine, request->unit, request->count);
    if (self == NULL) {
        machine_destroy(found.machine);
        return one_arena();
    }
    placement_start(self, &found);
    self->large_min = request->large_min;
    self->listed = request->nodes;
    self->large_listed = request->large_nodes;
    self->findings = findings;
    self->complaints = complaints;
    return self;
}

const topology *topology_start(const topology_request *request)
{
    int saved_errno = errno;
    const topology *self = build(request);
    errno = saved_errno;
    return self;
}

uint32_t topology_large_home(const topology *self)
{
    uint32_t cpu = current_cpu();
    int node = cpu < self->cpu_limit ? self->machine->cpus[cpu].node : NO_NODE;
    if (node == NO_NODE)
        node = self->arena_node[topology_arena_of_cpu(self, cpu)];
    return self->nodes[node != NO_NODE ? node : 0].large_home;
}

size_t topology_format_cpus(const topology *self, uint32_t arena, char *buffer, size_t size)
{
    id_set cpus = {0};
    for (uint32_t cpu = 0; cpu < self->cpu_limit; cpu++)
        if (atomic_load_explicit(&self->cpu_arena[cpu], memory_order_relaxed) == arena)
            id_set_add(&cpus, cpu);
    return id_set_format(&cpus, buffer, size);
}
