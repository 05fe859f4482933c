/* topology_same_layout ROOT: whether nodalloc and hwloc give the same arenas for the machine whose
 * /sys is under ROOT. Prints the arenas of each node. */
#include <limits.h>

#include "tests/support/program.h"
#include "tests/topology/sketch.h"
#include "topology/discovery/hwloc_reader.h"
#include "topology/kernel/sysfs.h"
#include "topology/layout/layout.h"

static const char *root;

bool __real_kernel_file_read(const char *path, char *buffer, size_t size);
bool __wrap_kernel_file_read(const char *path, char *buffer, size_t size);

bool __wrap_kernel_file_read(const char *path, char *buffer, size_t size)
{
    char whole[PATH_MAX];
    snprintf(whole, sizeof whole, "%s%s", root, path);
    return __real_kernel_file_read(whole, buffer, size);
}

static machine *read_by_nodalloc(void)
{
    id_set nodes = {0};
    REQUIRE(sysfs_read_nodes(&nodes));
    machine *self = sysfs_read_machine(&nodes);
    REQUIRE(self != NULL);
    sysfs_read_distances_to_memory(self);
    sysfs_read_l3(self);
    return self;
}

static machine *read_by_hwloc(void)
{
    static char setting[PATH_MAX];
    snprintf(setting, sizeof setting, "HWLOC_FSROOT=%s", root);
    machine *self = hwloc_read_machine((char *[]){setting, NULL}, true);
    REQUIRE(self != NULL);
    return self;
}

/* CPUs that are offline get arenas only on a machine that is running. */
static const char *arenas_of(machine *source, arena_unit unit)
{
    source->is_this_system = false;
    const topology *layout = layout_create(source, unit, 0);
    REQUIRE(layout != NULL);
    return sketch(layout);
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    root = argv[1];
    machine *ours = read_by_nodalloc();
    machine *theirs = read_by_hwloc();
    static const arena_unit units[] = {ARENAS_NODE, ARENAS_L3, ARENAS_AUTO};
    for (size_t i = 0; i < COUNT_OF(units); i++) {
        char *expected = strdup(arenas_of(theirs, units[i]));
        REQUIRE(expected != NULL);
        bool same = strcmp(arenas_of(ours, units[i]), expected) == 0;
        if (!same)
            fprintf(stderr, "hwloc: %s\n/sys:  %s\n", expected, arenas_of(ours, units[i]));
        free(expected);
        if (!same)
            return EXIT_FAILURE;
    }
    puts(arenas_of(ours, ARENAS_NODE));
    return EXIT_SUCCESS;
}
