#include "topology/discovery/hwloc_reader.h"

#include <string.h>

#include "topology/base/id_set.h"
#include "topology/base/phrase.h"
#include "topology/discovery/hwloc_library.h"
#include "topology/kernel/sysfs.h"

static bool starts_with(const char *text, const char *prefix)
{
    return phrase_skip(&text, prefix);
}

/* An empty value counts as unset, and a file named "-" would consume the program's input. */
static bool is_hwloc_setting(const char *entry)
{
    const char *value = starts_with(entry, "HWLOC_") ? strchr(entry, '=') : NULL;
    return value != NULL && value[1] != '\0' && strcmp(entry, "HWLOC_XMLFILE=-") != 0;
}

static bool is_set(char *const *environment, const char *name_and_sign)
{
    for (; environment != NULL && *environment != NULL; environment++)
        if (starts_with(*environment, name_and_sign) && is_hwloc_setting(*environment))
            return true;
    return false;
}

hwloc_layout hwloc_layout_given(char *const *environment)
{
    if (is_set(environment, "HWLOC_SYNTHETIC=") || is_set(environment, "HWLOC_FSROOT="))
        return LAYOUT_CHOSEN;
    if (!is_set(environment, "HWLOC_XMLFILE="))
        return LAYOUT_NONE;
    return is_set(environment, "HWLOC_THISSYSTEM=1") ? LAYOUT_SAVED : LAYOUT_CHOSEN;
}

/* The sum of a hash of each setting, since a shell may put them in another order. */
uint32_t hwloc_layout_stamp(char *const *environment)
{
    if (hwloc_layout_given(environment) != LAYOUT_CHOSEN)
        return 0;
    const uint32_t fnv_prime = 16777619;
    uint32_t sum = 0;
    for (; *environment != NULL; environment++) {
        uint32_t hash = 0;
        if (is_hwloc_setting(*environment))
            for (const char *byte = *environment; *byte != '\0'; byte++)
                hash = (hash ^ (uint8_t)*byte) * fnv_prime;
        sum += hash;
    }
    return sum | 1;
}

/* getenv takes the first match, so ours win. Plugins would cost several milliseconds. */
void hwloc_choose_settings(char *settings[MAX_HWLOC_SETTINGS], char *const *environment)
{
    static char no_plugins[] = "HWLOC_PLUGINS_PATH=";
    static char no_errors[] = "HWLOC_HIDE_ERRORS=2";
    /* Read the distances, but do not use them to lend CPUs to a node that has none. */
    static char no_borrowing[] = "HWLOC_USE_NUMA_DISTANCES=1";
    size_t count = 0;
    settings[count++] = no_plugins;
    settings[count++] = no_errors;
    settings[count++] = no_borrowing;
    for (; environment != NULL && *environment != NULL && count + 1 < MAX_HWLOC_SETTINGS;
         environment++)
        if (is_hwloc_setting(*environment))
            settings[count++] = *environment;
    settings[count] = NULL;
}

#if defined(HAVE_HWLOC)

/* Flags that save time, and that older versions lack. */
#if HWLOC_API_VERSION >= 0x00020800
#define LEAN_FLAGS (HWLOC_TOPOLOGY_FLAG_NO_MEMATTRS | HWLOC_TOPOLOGY_FLAG_NO_CPUKINDS)
#else
#define LEAN_FLAGS 0
#endif

typedef struct {
    hwloc_library hwloc;
    hwloc_topology_t tree;
} reader;

enum {
    MAX_MATRICES = 8, /* machines have one or two */
    MAJOR_VERSION_SHIFT = 16,
};

/* Objects are read through the structs of our headers, which another major version lays out anew.
 */
static bool has_our_interface(const reader *self)
{
    return self->hwloc.get_api_version() >> MAJOR_VERSION_SHIFT ==
           HWLOC_API_VERSION >> MAJOR_VERSION_SHIFT;
}

/* Every level that is left out saves time and memory for each CPU. */
static void leave_out_levels(const reader *self, bool with_l3)
{
    self->hwloc.topology_set_all_types_filter(self->tree, HWLOC_TYPE_FILTER_KEEP_NONE);
    /* Nodes hang from these two, and get wrong CPU sets without them. */
    self->hwloc.topology_set_type_filter(self->tree, HWLOC_OBJ_PACKAGE, HWLOC_TYPE_FILTER_KEEP_ALL);
    self->hwloc.topology_set_type_filter(self->tree, HWLOC_OBJ_GROUP,
                                         HWLOC_TYPE_FILTER_KEEP_STRUCTURE);
    if (with_l3)
        self->hwloc.topology_set_type_filter(self->tree, HWLOC_OBJ_L3CACHE,
                                             HWLOC_TYPE_FILTER_KEEP_ALL);
}

static bool load_tree(const reader *self, bool from_file, bool with_l3)
{
    if (self->hwloc.topology_set_flags(self->tree,
                                       HWLOC_TOPOLOGY_FLAG_INCLUDE_DISALLOWED | LEAN_FLAGS))
        self->hwloc.topology_set_flags(self->tree, HWLOC_TOPOLOGY_FLAG_INCLUDE_DISALLOWED);
    /* That back end would move this thread over every CPU. */
    self->hwloc.topology_set_components(self->tree, HWLOC_TOPOLOGY_COMPONENTS_FLAG_BLACKLIST,
                                        "x86");
    /* In a file a node may hang from any level, and would get the CPUs of the next one kept. */
    if (!from_file)
        leave_out_levels(self, with_l3);
    return self->hwloc.topology_load(self->tree) == 0;
}

static hwloc_obj_t first_object(const reader *self, hwloc_obj_type_t type)
{
    int depth = self->hwloc.get_type_depth(self->tree, type);
    if (depth == HWLOC_TYPE_DEPTH_UNKNOWN || depth == HWLOC_TYPE_DEPTH_MULTIPLE)
        return NULL;
    return self->hwloc.get_obj_by_depth(self->tree, depth, 0);
}

/* The member after `cpu` that the machine has room for, or -1. */
static int next_cpu(const reader *self, const machine *result, hwloc_const_cpuset_t cpus, int cpu)
{
    cpu = self->hwloc.bitmap_next(cpus, cpu);
    return cpu < (int)result->cpu_limit ? cpu : -1;
}

static machine *create_machine(const reader *self)
{
    id_set ids = {0};
    for (hwloc_obj_t node = first_object(self, HWLOC_OBJ_NUMANODE); node; node = node->next_cousin)
        if (node->os_index < MAX_NODES)
            id_set_add(&ids, node->os_index);

    bool is_this_system = self->hwloc.topology_is_thissystem(self->tree) != 0;
    hwloc_const_cpuset_t online = self->hwloc.topology_get_topology_cpuset(self->tree);
    uint32_t limit = (uint32_t)(self->hwloc.bitmap_last(online) + 1);
    uint32_t possible = is_this_system ? sysfs_read_cpu_limit() : 0;
    limit = limit < possible ? possible : limit;
    machine *result = machine_of_nodes(&ids, limit < ID_LIMIT ? limit : ID_LIMIT);
    if (result == NULL)
        return NULL;

    result->is_this_system = is_this_system;
    for (int cpu = -1; (cpu = next_cpu(self, result, online, cpu)) >= 0;)
        result->cpus[cpu].online = true;
    return result;
}

/* A node without CPUs may carry those of its neighbours, so the sets overlap. A CPU belongs to the
 * smallest set, and among equals to the lowest id: firmware numbers ordinary memory first. */
static void copy_nodes(const reader *self, machine *result)
{
    uint16_t set_size[MAX_NODES] = {0};
    hwloc_const_nodeset_t allowed = self->hwloc.topology_get_allowed_nodeset(self->tree);
    for (hwloc_obj_t node = first_object(self, HWLOC_OBJ_NUMANODE); node;
         node = node->next_cousin) {
        int index = machine_find_node(result, (int)node->os_index);
        if (index == NO_NODE)
            continue;
        machine_node *entry = &result->nodes[index];
        entry->memory = node->attr->numanode.local_memory;
        entry->usable = entry->memory != 0 && self->hwloc.bitmap_isset(allowed, node->os_index);
        set_size[index] = (uint16_t)self->hwloc.bitmap_weight(node->cpuset);
        for (int cpu = -1; (cpu = next_cpu(self, result, node->cpuset, cpu)) >= 0;) {
            int rival = result->cpus[cpu].node;
            if (rival == NO_NODE || set_size[index] < set_size[rival] ||
                (set_size[index] == set_size[rival] && index < rival))
                result->cpus[cpu].node = (int16_t)index;
        }
    }
}

static void copy_l3(const reader *self, machine *result)
{
    for (hwloc_obj_t l3 = first_object(self, HWLOC_OBJ_L3CACHE); l3; l3 = l3->next_cousin)
        for (int cpu = -1; (cpu = next_cpu(self, result, l3->cpuset, cpu)) >= 0;)
            result->cpus[cpu].l3 = (uint16_t)((l3->logical_index + 1) % ID_LIMIT);
}

static int node_index(const machine *result, hwloc_obj_t object)
{
    if (object == NULL || object->type != HWLOC_OBJ_NUMANODE)
        return NO_NODE;
    return machine_find_node(result, (int)object->os_index);
}

static void copy_matrix(const struct hwloc_distances_s *matrix, machine *result)
{
    int16_t index[MAX_NODES];
    size_t count = matrix->nbobjs < MAX_NODES ? matrix->nbobjs : MAX_NODES;
    for (size_t i = 0; i < count; i++)
        index[i] = (int16_t)node_index(result, matrix->objs[i]);
    for (size_t from = 0; from < count; from++) {
        for (size_t to = 0; to < count; to++) {
            uint64_t distance = matrix->values[from * matrix->nbobjs + to];
            if (index[from] != NO_NODE && index[to] != NO_NODE)
                *machine_distance(result, (uint32_t)index[from], (uint32_t)index[to]) =
                    distance < UINT8_MAX ? (uint8_t)distance : UINT8_MAX;
        }
    }
}

static void copy_distances(const reader *self, machine *result)
{
    struct hwloc_distances_s *matrices[MAX_MATRICES];
    unsigned count = MAX_MATRICES;
    if (self->hwloc.distances_get(self->tree, &count, matrices, HWLOC_DISTANCES_KIND_MEANS_LATENCY,
                                  0))
        return;
    for (unsigned i = 0; i < count && i < MAX_MATRICES; i++) {
        copy_matrix(matrices[i], result);
        self->hwloc.distances_release(self->tree, matrices[i]);
    }
}

machine *hwloc_read_machine(char *const *environment, bool with_l3)
{
    char *settings[MAX_HWLOC_SETTINGS];
    hwloc_choose_settings(settings, environment);

    reader self;
    machine *result = NULL;
    if (hwloc_library_open(&self.hwloc, settings) && has_our_interface(&self) &&
        self.hwloc.topology_init(&self.tree) == 0) {
        if (load_tree(&self, is_set(environment, "HWLOC_XMLFILE="), with_l3))
            result = create_machine(&self);
        if (result != NULL) {
            copy_nodes(&self, result);
            copy_l3(&self, result);
            copy_distances(&self, result);
        }
        self.hwloc.topology_destroy(self.tree);
    }
    hwloc_library_close();
    return result;
}

#else

machine *hwloc_read_machine(char *const *environment, bool with_l3)
{
    (void)environment;
    (void)with_l3;
    return NULL;
}

#endif
