#include "topology/layout/layout.h"

#include "topology/base/id_set.h"
#include "topology/base/table.h"

/* The tables of a topology while they may still be written. */
typedef struct {
    const machine *source;
    topology *result;
    topology_node *nodes;
    int32_t *arena_node;
    uint16_t *home;      /* per node: the nearest one that may serve its CPUs */
    uint16_t *served;    /* per node: how many CPUs it serves */
    uint32_t home_count; /* nodes that serve at least one CPU */
} plan;

static bool may_serve(const plan *self, uint32_t node)
{
    return machine_node_is_home(&self->source->nodes[node]);
}

static bool takes_large(const plan *self, uint32_t node)
{
    return self->source->nodes[node].takes_large;
}

static bool has_arenas(const plan *self, uint32_t node)
{
    return self->nodes[node].arena_count != 0 && self->home[node] == node;
}

/* Where distances tie or are unknown, neighbours in the numbering tend to share a package. But
 * first touch goes by the kernel's order, in which a node below counts as one step further. With
 * another order, a CPU would put one node's pages into another node's heap. */
static uint32_t cost_of_reaching(const machine *source, uint32_t from, uint32_t to)
{
    uint32_t distance = *machine_distance(source, from, to);
    if (source->by_first_touch)
        return (distance + (to < from)) * MAX_NODES + to;
    return distance * MAX_NODES + (to < from ? from - to : to - from);
}

static uint32_t nearest_node(const plan *self, uint32_t from,
                             bool (*qualifies)(const plan *, uint32_t))
{
    if (qualifies(self, from))
        return from;
    uint32_t nearest = from;
    uint32_t least = UINT32_MAX;
    for (uint32_t node = 0; node < self->source->node_count; node++) {
        uint32_t cost = cost_of_reaching(self->source, from, node);
        if (qualifies(self, node) && cost < least) {
            nearest = node;
            least = cost;
        }
    }
    return nearest;
}

/* A recorded machine may have CPUs in no node for good. On a real one, the kernel tells later. */
static int home_of_cpu(const plan *self, uint32_t cpu)
{
    const machine_cpu *entry = &self->source->cpus[cpu];
    if (entry->node != NO_NODE)
        return self->home[entry->node];
    return entry->online && !self->source->is_this_system ? self->home[0] : NO_NODE;
}

static void find_homes(plan *self)
{
    const machine *source = self->source;
    for (uint32_t node = 0; node < source->node_count; node++)
        self->nodes[node] = (topology_node){.id = source->nodes[node].id,
                                            .usable = source->nodes[node].usable,
                                            .outside_cpuset = source->nodes[node].outside_cpuset};
    for (uint32_t node = 0; node < source->node_count; node++) {
        self->home[node] = (uint16_t)nearest_node(self, node, may_serve);
        self->nodes[node].large_home = (uint16_t)nearest_node(self, node, takes_large);
    }
    for (uint32_t cpu = 0; cpu < source->cpu_limit; cpu++) {
        int home = home_of_cpu(self, cpu);
        if (home != NO_NODE && self->served[home]++ == 0)
            self->home_count++;
        atomic_init(&self->result->cpu_arena[cpu], NO_ARENA_YET);
    }
}

static bool more_cpus_may_appear(const plan *self)
{
    for (uint32_t cpu = 0; cpu < self->source->cpu_limit; cpu++)
        if (home_of_cpu(self, cpu) == NO_NODE)
            return self->source->is_this_system;
    return false;
}

static void assign_cpu(plan *self, uint32_t cpu, uint32_t arena)
{
    atomic_store_explicit(&self->result->cpu_arena[cpu], (uint16_t)arena, memory_order_relaxed);
}

static void add_arenas(plan *self, uint32_t node, uint32_t count)
{
    self->nodes[node].first_arena = (uint16_t)self->result->arena_count;
    self->nodes[node].arena_count = (uint16_t)count;
    for (uint32_t i = 0; i < count; i++)
        self->arena_node[self->result->arena_count++] =
            self->source->nodes_ignored ? NO_NODE : (int32_t)node;
}

/* Each arena takes an equal run of the node's CPUs. */
static void divide_evenly(plan *self, uint32_t node, uint32_t count)
{
    uint32_t rank = 0;
    for (uint32_t cpu = 0; cpu < self->source->cpu_limit; cpu++)
        if (home_of_cpu(self, cpu) == (int)node)
            assign_cpu(self, cpu, self->result->arena_count + rank++ * count / self->served[node]);
    add_arenas(self, node, count);
}

/* An L3 cache that several nodes share gives an arena on each of them. */
static void divide_by_l3(plan *self, uint32_t node)
{
    const machine *source = self->source;
    id_set seen = {0};
    uint32_t count = 0;
    for (uint32_t first = 0; first < source->cpu_limit; first++) {
        uint16_t l3 = source->cpus[first].l3;
        if (home_of_cpu(self, first) != (int)node || id_set_has(&seen, l3))
            continue;
        id_set_add(&seen, l3);
        for (uint32_t cpu = first; cpu < source->cpu_limit; cpu++)
            if (source->cpus[cpu].l3 == l3 && home_of_cpu(self, cpu) == (int)node)
                assign_cpu(self, cpu, self->result->arena_count + count);
        count++;
    }
    add_arenas(self, node, count);
}

static void lay_out_by_unit(plan *self, arena_unit unit)
{
    /* A node without CPUs gets a spare arena, in case the CPUs still to come are its own. */
    uint32_t spares = more_cpus_may_appear(self) || self->home_count == 0 ? MAX_ARENAS : 0;
    for (uint32_t node = 0; node < self->source->node_count; node++)
        spares -= spares != 0 ? self->served[node] : 0;

    for (uint32_t node = 0; node < self->source->node_count; node++) {
        if (self->served[node] == 0) {
            if (may_serve(self, node) && spares != 0) {
                add_arenas(self, node, 1);
                spares--;
            }
        } else if (unit == ARENAS_L3) {
            divide_by_l3(self, node);
        } else {
            divide_evenly(self, node, unit == ARENAS_NODE ? 1 : self->served[node]);
        }
    }
}

static void lay_out_by_count(plan *self, uint32_t count)
{
    bool cpus_known = self->home_count != 0;
    uint32_t homes = self->home_count;
    for (uint32_t node = 0; !cpus_known && node < self->source->node_count; node++)
        homes += may_serve(self, node);
    uint32_t rank = 0;
    for (uint32_t node = 0; node < self->source->node_count && rank < homes; node++) {
        if (cpus_known ? self->served[node] == 0 : !may_serve(self, node))
            continue;
        if (count >= homes) {
            divide_evenly(self, node, count / homes + (rank < count % homes));
        } else {
            /* Too few to go round: neighbouring nodes are laid over the same arena. */
            self->result->arena_count = rank * count / homes;
            divide_evenly(self, node, 1);
            self->arena_node[self->nodes[node].first_arena] = NO_NODE;
        }
        rank++;
    }
}

static void lend_arenas_to_other_nodes(plan *self)
{
    for (uint32_t node = 0; node < self->source->node_count; node++) {
        if (has_arenas(self, node))
            continue;
        uint32_t lender = nearest_node(self, node, has_arenas);
        self->home[node] = (uint16_t)lender;
        self->nodes[node].first_arena = self->nodes[lender].first_arena;
        self->nodes[node].arena_count = self->nodes[lender].arena_count;
    }
}

/* An arena that spans several caches goes by that of its first CPU. */
static void note_l3(const plan *self, uint16_t *arena_l3)
{
    for (uint32_t cpu = self->source->cpu_limit; cpu-- > 0;) {
        uint16_t arena = atomic_load_explicit(&self->result->cpu_arena[cpu], memory_order_relaxed);
        if (arena != NO_ARENA_YET)
            arena_l3[arena] = self->source->cpus[cpu].l3;
    }
}

/* Turns the cache of each arena from `first` to `end` into the next arena that has the same. */
static void link_neighbours(uint16_t *table, uint32_t first, uint32_t end)
{
    id_set linked = {0};
    for (uint32_t head = first; head < end; head++) {
        if (id_set_has(&linked, head))
            continue;
        uint16_t l3 = table[head];
        uint32_t last = head;
        for (uint32_t next = head + 1; l3 != 0 && next < end; next++) {
            if (!id_set_has(&linked, next) && table[next] == l3) {
                id_set_add(&linked, next);
                table[last] = (uint16_t)next;
                last = next;
            }
        }
        table[last] = (uint16_t)head;
    }
}

/* NULL unless some node's arenas lie under several caches. */
static const uint16_t *find_neighbours(const plan *self, uint16_t *table)
{
    uint32_t count = self->result->arena_count;
    note_l3(self, table);
    bool has_several = false;
    for (uint32_t arena = 1; arena < count; arena++)
        has_several |= self->arena_node[arena] == self->arena_node[arena - 1] &&
                       table[arena] != table[arena - 1];
    for (uint32_t first = 0, end = 0; has_several && first < count; first = end) {
        while (end < count && self->arena_node[end] == self->arena_node[first])
            end++;
        link_neighbours(table, first, end);
    }
    return has_several ? table : NULL;
}

topology *layout_create(const machine *source, arena_unit unit, uint32_t count)
{
    size_t nodes = source->node_count;
    size_t cpus = source->cpu_limit;
    count = count == 0 ? 1 : count > MAX_ARENAS ? MAX_ARENAS : count;
    size_t most_arenas = unit == ARENAS_COUNT ? count : cpus + nodes;
    topology *result =
        table_new(sizeof(topology) + nodes * sizeof(topology_node) + most_arenas * sizeof(int32_t) +
                  (cpus + 2 * nodes + most_arenas) * sizeof(uint16_t));
    if (result == NULL)
        return NULL;

    plan self = {.source = source, .result = result, .nodes = (topology_node *)(result + 1)};
    self.arena_node = (int32_t *)(self.nodes + nodes);
    self.home = (uint16_t *)(self.arena_node + most_arenas);
    self.served = self.home + nodes;
    uint16_t *neighbours = self.served + nodes;
    *result = (topology){.node_count = source->node_count,
                         .nodes = self.nodes,
                         .arena_node = self.arena_node,
                         .cpu_limit = source->cpu_limit,
                         .cpu_arena = (_Atomic uint16_t *)(neighbours + most_arenas),
                         .cpu_count = machine_online_cpus(source),
                         .findings = "",
                         .complaints = "",
                         .machine = source};
    find_homes(&self);
    if (unit == ARENAS_COUNT)
        lay_out_by_count(&self, count);
    else
        lay_out_by_unit(&self, unit);
    lend_arenas_to_other_nodes(&self);
    result->neighbours = find_neighbours(&self, neighbours);
    return result;
}
