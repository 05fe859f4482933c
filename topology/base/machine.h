/* What discovery found: plain data, from which the layout is computed. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "topology/base/id_set.h"
#include "topology/topology.h"

enum { LOCAL_DISTANCE = 10 }; /* from a node to itself, in ACPI's units */

typedef struct {
    uint64_t memory;     /* bytes; 0 if it has none, or if nobody asked */
    int id;              /* the kernel's */
    bool usable;         /* it has memory, and this process may use it */
    bool outside_cpuset; /* a wider cpuset would make it usable */
    bool left_out;       /* NUMA lists other nodes */
    bool takes_large;    /* it may serve, and NUMA_LARGE does not list others only */
} machine_node;

typedef struct {
    int16_t node; /* an index into nodes; NO_NODE if the CPU is offline, or nothing tells */
    uint16_t l3;  /* equal for CPUs that share an L3 cache; 0 if unknown; below ID_LIMIT */
    bool online;
} machine_cpu;

struct machine {
    uint32_t node_count; /* 1 to MAX_NODES, in order of id */
    uint32_t cpu_limit;  /* 1 to ID_LIMIT */
    bool is_this_system; /* false for a synthetic or recorded machine */
    bool nodes_ignored;  /* no arena belongs to a node */
    bool by_first_touch; /* the kernel, and no policy of ours, chooses the nodes of pages */
    machine_node *nodes;
    machine_cpu *cpus;
    uint8_t *distances; /* a row per node; 0 where unknown */
};

/* A machine with every CPU offline and no node usable. NULL if a count is out of range, or if
 * there is no memory. */
machine *machine_create(uint32_t node_count, uint32_t cpu_limit);
/* The same, with nodes that have these ids. */
machine *machine_of_nodes(const id_set *ids, uint32_t cpu_limit);
void machine_destroy(machine *self);

/* The index of the node with this id, or NO_NODE. */
int machine_find_node(const machine *self, int id);

id_set machine_cpus_of_node(const machine *self, uint32_t node);
uint32_t machine_usable_nodes(const machine *self);
uint32_t machine_serving_nodes(const machine *self);
uint32_t machine_online_cpus(const machine *self);

/* Whether pages may come to lie on it while the process runs. */
static inline bool machine_node_may_serve(const machine_node *node)
{
    return node->usable || node->outside_cpuset;
}

/* Whether it may have arenas, and so a page heap for CPUs. */
static inline bool machine_node_is_home(const machine_node *node)
{
    return machine_node_may_serve(node) && !node->left_out;
}

static inline uint8_t *machine_distance(const machine *self, uint32_t from, uint32_t to)
{
    return &self->distances[(size_t)from * self->node_count + to];
}
