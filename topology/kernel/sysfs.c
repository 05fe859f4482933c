#include "topology/kernel/sysfs.h"

#include "topology/base/phrase.h"
#include "topology/kernel/inherited.h"
#include "topology/kernel/kernel_file.h"

#define NODE_FOLDER "/sys/devices/system/node/"
#define CPU_FOLDER "/sys/devices/system/cpu/"

enum {
    PATH_SIZE = 96,  /* the longest path below, with its numbers */
    LINE_SIZE = 128, /* of these files only the first line is read */
    /* Where nothing tells. An unused arena costs nothing, and higher CPUs share these. */
    ASSUMED_CPUS = 64,
};

static bool read_list(const char *path, id_set *set)
{
    char list[KERNEL_FILE_SIZE];
    return kernel_file_read(path, list, sizeof list) && id_set_parse(set, list) &&
           id_set_limit(set) != 0;
}

static const char *numbered(char path[PATH_SIZE], const char *before, uint32_t number,
                            const char *after)
{
    phrase out = phrase_in(path, PATH_SIZE);
    phrase_add(&out, before);
    phrase_add_number(&out, number);
    phrase_add(&out, after);
    return path;
}

bool sysfs_read_nodes(id_set *nodes)
{
    return read_list(NODE_FOLDER "online", nodes);
}

uint32_t sysfs_read_cpu_limit(void)
{
    id_set possible;
    return read_list(CPU_FOLDER "possible", &possible) ? id_set_limit(&possible) : 0;
}

static void read_distances(machine *self, uint32_t from)
{
    char path[PATH_SIZE];
    char row[KERNEL_FILE_SIZE + 1];
    uint32_t id = (uint32_t)self->nodes[from].id;
    if (!kernel_file_read(numbered(path, NODE_FOLDER "node", id, "/distance"), row, sizeof row))
        return;
    const char *cursor = row;
    for (uint32_t to = 0; to < self->node_count; to++) {
        uint64_t distance = 0;
        while (*cursor == ' ')
            cursor++;
        if (phrase_read_number(&cursor, &distance))
            *machine_distance(self, from, to) = (uint8_t)distance;
    }
}

/* Returns whether it has any. */
static bool read_node_cpus(machine *self, uint32_t node)
{
    char path[PATH_SIZE];
    id_set cpus;
    uint32_t id = (uint32_t)self->nodes[node].id;
    if (!read_list(numbered(path, NODE_FOLDER "node", id, "/cpulist"), &cpus))
        return false;
    uint32_t end = id_set_limit(&cpus);
    for (uint32_t cpu = 0; cpu < end && cpu < self->cpu_limit; cpu++)
        if (id_set_has(&cpus, cpu) && self->cpus[cpu].online)
            self->cpus[cpu].node = (int16_t)node;
    return true;
}

static void read_nodes(machine *self)
{
    id_set with_memory;
    bool told = read_list(NODE_FOLDER "has_memory", &with_memory);
    for (uint32_t node = 0; node < self->node_count; node++) {
        machine_node *entry = &self->nodes[node];
        entry->usable = !told || id_set_has(&with_memory, (uint32_t)entry->id);
        if (!read_node_cpus(self, node))
            read_distances(self, node);
    }
}

void sysfs_read_distances_to_memory(machine *self)
{
    for (uint32_t node = 0; node < self->node_count; node++)
        if (!machine_node_is_home(&self->nodes[node]) || !self->nodes[node].takes_large)
            read_distances(self, node);
}

/* Without /sys. Not inlined, for the sake of its 3 KiB of stack. */
static __attribute__((noinline)) uint32_t guess_cpus(id_set *online)
{
    inheritance inherited;
    inheritance_read(&inherited);
    *online = inherited.cpus;
    if (inherited.cpu_limit != 0 && id_set_count(online) != 0)
        return inherited.cpu_limit;
    for (uint32_t cpu = 0; cpu < ASSUMED_CPUS; cpu++)
        id_set_add(online, cpu);
    return ID_LIMIT;
}

/* Returns the CPU limit. */
static uint32_t read_cpus(id_set *online)
{
    uint32_t limit = read_list(CPU_FOLDER "possible", online) ? id_set_limit(online) : 0;
    return limit != 0 && read_list(CPU_FOLDER "online", online) ? limit : guess_cpus(online);
}

machine *sysfs_read_machine(const id_set *nodes)
{
    id_set online;
    machine *self = machine_of_nodes(nodes, read_cpus(&online));
    if (self == NULL)
        return NULL;
    self->is_this_system = true;
    for (uint32_t cpu = 0; cpu < self->cpu_limit; cpu++) {
        self->cpus[cpu].online = id_set_has(&online, cpu);
        if (self->node_count == 1 && self->cpus[cpu].online)
            self->cpus[cpu].node = 0;
    }
    if (self->node_count > 1)
        read_nodes(self);
    else
        self->nodes[0].usable = true;
    return self;
}

static bool read_l3_sharers(uint32_t cpu, id_set *sharers)
{
    char caches[PATH_SIZE];
    char path[PATH_SIZE];
    char level[LINE_SIZE];
    numbered(caches, CPU_FOLDER "cpu", cpu, "/cache/index");
    for (uint32_t i = 0; kernel_file_read(numbered(path, caches, i, "/level"), level, sizeof level);
         i++)
        if (level[0] == '3')
            return read_list(numbered(path, caches, i, "/shared_cpu_list"), sharers);
    return false;
}

void sysfs_read_l3(machine *self)
{
    uint16_t count = 0;
    for (uint32_t first = 0; first < self->cpu_limit && count + 1 < ID_LIMIT; first++) {
        id_set sharers;
        const machine_cpu *entry = &self->cpus[first];
        if (!entry->online || entry->l3 != 0 || !read_l3_sharers(first, &sharers))
            continue;
        count++;
        for (uint32_t cpu = first; cpu < self->cpu_limit; cpu++)
            if (id_set_has(&sharers, cpu))
                self->cpus[cpu].l3 = count;
    }
}
