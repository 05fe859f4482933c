#include "topology/discovery/handover.h"

#include "topology/base/id_set.h"

const char *handover_find(char *const *environment)
{
    for (; environment != NULL && *environment != NULL; environment++) {
        const char *value = *environment;
        if (phrase_skip(&value, HANDOVER_VARIABLE "="))
            return *value != '\0' ? value : NULL;
    }
    return NULL;
}

/* Reads "ID:", and returns the node's index or NO_NODE. */
static int read_node(const machine *self, const char **cursor)
{
    uint64_t id = 0;
    bool is_id = phrase_read_number(cursor, &id) && id < MAX_NODES && phrase_skip(cursor, ":");
    return is_id ? machine_find_node(self, (int)id) : NO_NODE;
}

/* Gives the CPUs of a list each member that `with` has set. */
static bool read_cpus(machine *self, const char **cursor, machine_cpu with)
{
    id_set cpus;
    if (!id_set_read(&cpus, cursor))
        return false;
    uint32_t end = id_set_limit(&cpus);
    for (uint32_t cpu = 0; cpu < end && end <= self->cpu_limit; cpu++) {
        if (!id_set_has(&cpus, cpu))
            continue;
        machine_cpu *entry = &self->cpus[cpu];
        entry->online |= with.online;
        if (with.node != NO_NODE)
            entry->node = with.node;
        if (with.l3 != 0)
            entry->l3 = with.l3;
    }
    return end <= self->cpu_limit;
}

static bool read_memory(machine *self, const char **cursor)
{
    id_set ids;
    bool is_list = id_set_read(&ids, cursor);
    for (uint32_t node = 0; node < self->node_count; node++)
        self->nodes[node].usable = id_set_has(&ids, (uint32_t)self->nodes[node].id);
    return is_list;
}

static bool read_distances(machine *self, const char **cursor)
{
    int from = read_node(self, cursor);
    for (uint32_t to = 0; from != NO_NODE && to < self->node_count; to++) {
        uint64_t distance = 0;
        if ((to != 0 && !phrase_skip(cursor, ",")) || !phrase_read_number(cursor, &distance))
            return false;
        *machine_distance(self, (uint32_t)from, to) = (uint8_t)distance;
    }
    return from != NO_NODE;
}

static bool read_field(machine *self, const char **cursor, uint16_t *l3_count)
{
    if (phrase_skip(cursor, "/memory:"))
        return read_memory(self, cursor);
    if (phrase_skip(cursor, "/online:"))
        return read_cpus(self, cursor, (machine_cpu){.node = NO_NODE, .online = true});
    if (phrase_skip(cursor, "/node")) {
        int node = read_node(self, cursor);
        return node != NO_NODE && read_cpus(self, cursor, (machine_cpu){.node = (int16_t)node});
    }
    if (phrase_skip(cursor, "/l3:"))
        return ++*l3_count < ID_LIMIT &&
               read_cpus(self, cursor, (machine_cpu){.node = NO_NODE, .l3 = *l3_count});
    return phrase_skip(cursor, "/from") && read_distances(self, cursor);
}

machine *handover_read(const char *description, uint32_t stamp)
{
    const char **cursor = &description;
    uint64_t cpu_limit = 0;
    uint64_t own_stamp = 0;
    id_set ids;
    if (!phrase_skip(cursor, "v1/cpus:") || !phrase_read_number(cursor, &cpu_limit) ||
        cpu_limit > ID_LIMIT || !phrase_skip(cursor, "/nodes:") || !id_set_read(&ids, cursor) ||
        id_set_limit(&ids) > MAX_NODES ||
        (phrase_skip(cursor, "/chosen:") && !phrase_read_number(cursor, &own_stamp)) ||
        (stamp != 0 && stamp != own_stamp))
        return NULL;
    machine *self = machine_of_nodes(&ids, (uint32_t)cpu_limit);
    if (self == NULL)
        return NULL;
    self->is_this_system = own_stamp == 0;

    bool is_sound = true;
    for (uint16_t l3_count = 0; is_sound && **cursor != '\0';)
        is_sound = read_field(self, cursor, &l3_count);
    if (is_sound && machine_online_cpus(self) != 0)
        return self;
    machine_destroy(self);
    return NULL;
}

static void write_list(phrase *out, const char *name, const id_set *ids)
{
    phrase_add(out, name);
    id_set_write(ids, out);
}

static void write_number(phrase *out, const char *name, uint64_t number)
{
    phrase_add(out, name);
    phrase_add_number(out, number);
}

static void write_nodes(phrase *out, const machine *found, uint32_t stamp)
{
    id_set ids = {0};
    id_set with_memory = {0};
    for (uint32_t node = 0; node < found->node_count; node++) {
        id_set_add(&ids, (uint32_t)found->nodes[node].id);
        if (machine_node_may_serve(&found->nodes[node]) ||
            (found->is_this_system && found->nodes[node].memory != 0))
            id_set_add(&with_memory, (uint32_t)found->nodes[node].id);
    }
    write_list(out, "/nodes:", &ids);
    if (!found->is_this_system)
        write_number(out, "/chosen:", stamp | 1);
    write_list(out, "/memory:", &with_memory);
}

static void write_cpus(phrase *out, const machine *found)
{
    id_set cpus = {0};
    for (uint32_t cpu = 0; cpu < found->cpu_limit; cpu++)
        if (found->cpus[cpu].online)
            id_set_add(&cpus, cpu);
    write_list(out, "/online:", &cpus);
    for (uint32_t node = 0; node < found->node_count; node++) {
        cpus = machine_cpus_of_node(found, node);
        write_number(out, "/node", (uint32_t)found->nodes[node].id);
        write_list(out, ":", &cpus);
    }
}

static void write_caches(phrase *out, const machine *found)
{
    id_set seen = {0};
    for (uint32_t first = 0; first < found->cpu_limit; first++) {
        uint16_t l3 = found->cpus[first].l3;
        if (l3 == 0 || id_set_has(&seen, l3))
            continue;
        id_set_add(&seen, l3);
        id_set cpus = {0};
        for (uint32_t cpu = first; cpu < found->cpu_limit; cpu++)
            if (found->cpus[cpu].l3 == l3)
                id_set_add(&cpus, cpu);
        write_list(out, "/l3:", &cpus);
    }
}

static void write_distances(phrase *out, const machine *found)
{
    for (uint32_t from = 0; from < found->node_count; from++) {
        if (*machine_distance(found, from, from) == 0)
            continue;
        write_number(out, "/from", (uint32_t)found->nodes[from].id);
        for (uint32_t to = 0; to < found->node_count; to++)
            write_number(out, to == 0 ? ":" : ",", *machine_distance(found, from, to));
    }
}

void handover_write(phrase *out, const machine *found, uint32_t stamp)
{
    write_number(out, "v1/cpus:", found->cpu_limit);
    write_nodes(out, found, stamp);
    write_cpus(out, found);
    write_caches(out, found);
    if (!found->is_this_system)
        write_distances(out, found);
}
