#include "topology/base/machine.h"

#include "topology/base/table.h"

static size_t machine_size(size_t node_count, size_t cpu_limit)
{
    return sizeof(machine) + node_count * sizeof(machine_node) + cpu_limit * sizeof(machine_cpu) +
           node_count * node_count;
}

machine *machine_create(uint32_t node_count, uint32_t cpu_limit)
{
    if (node_count == 0 || node_count > MAX_NODES || cpu_limit == 0 || cpu_limit > ID_LIMIT)
        return NULL;
    machine *self = table_new(machine_size(node_count, cpu_limit));
    if (self == NULL)
        return NULL;
    self->node_count = node_count;
    self->cpu_limit = cpu_limit;
    self->nodes = (machine_node *)(self + 1);
    self->cpus = (machine_cpu *)(self->nodes + node_count);
    self->distances = (uint8_t *)(self->cpus + cpu_limit);
    for (uint32_t cpu = 0; cpu < cpu_limit; cpu++)
        self->cpus[cpu].node = NO_NODE;
    return self;
}

machine *machine_of_nodes(const id_set *ids, uint32_t cpu_limit)
{
    machine *self = machine_create(id_set_count(ids), cpu_limit);
    for (uint32_t id = 0, node = 0; self != NULL && node < self->node_count; id++)
        if (id_set_has(ids, id))
            self->nodes[node++].id = (int)id;
    return self;
}

void machine_destroy(machine *self)
{
    table_free(self, machine_size(self->node_count, self->cpu_limit));
}

int machine_find_node(const machine *self, int id)
{
    for (uint32_t node = 0; node < self->node_count; node++)
        if (self->nodes[node].id == id)
            return (int)node;
    return NO_NODE;
}

id_set machine_cpus_of_node(const machine *self, uint32_t node)
{
    id_set cpus = {0};
    for (uint32_t cpu = 0; cpu < self->cpu_limit; cpu++)
        if (self->cpus[cpu].node == (int)node)
            id_set_add(&cpus, cpu);
    return cpus;
}

uint32_t machine_usable_nodes(const machine *self)
{
    uint32_t count = 0;
    for (uint32_t node = 0; node < self->node_count; node++)
        count += self->nodes[node].usable;
    return count;
}

uint32_t machine_serving_nodes(const machine *self)
{
    uint32_t count = 0;
    for (uint32_t node = 0; node < self->node_count; node++)
        count += machine_node_may_serve(&self->nodes[node]);
    return count;
}

uint32_t machine_online_cpus(const machine *self)
{
    uint32_t count = 0;
    for (uint32_t cpu = 0; cpu < self->cpu_limit; cpu++)
        count += self->cpus[cpu].online;
    return count;
}
