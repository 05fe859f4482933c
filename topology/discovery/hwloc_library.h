/* The functions of hwloc that hwloc_reader.c calls. The allocator loads them privately, in
 * hwloc_library.c. The command links them, and has its own version of that file. */
#pragma once

#include <stdbool.h>

/* A cross compiler sees hwloc.h, but seldom the half of it that depends on the target. */
#if __has_include(<hwloc.h>) && __has_include(<hwloc/autogen/config.h>)
#define HAVE_HWLOC
#include <hwloc.h>

#define HWLOC_FUNCTIONS(X)           \
    X(get_api_version)               \
    X(topology_init)                 \
    X(topology_set_components)       \
    X(topology_set_flags)            \
    X(topology_set_all_types_filter) \
    X(topology_set_type_filter)      \
    X(topology_load)                 \
    X(topology_destroy)              \
    X(topology_is_thissystem)        \
    X(topology_get_allowed_nodeset)  \
    X(topology_get_topology_cpuset)  \
    X(get_type_depth)                \
    X(get_obj_by_depth)              \
    X(distances_get)                 \
    X(distances_release)             \
    X(bitmap_next)                   \
    X(bitmap_last)                   \
    X(bitmap_isset)                  \
    X(bitmap_weight)

typedef struct {
#define DECLARE(name) __typeof__(hwloc_##name) *(name);
    HWLOC_FUNCTIONS(DECLARE)
} hwloc_library;

/* Until it is closed, hwloc finds these settings in place of the environment. False if hwloc is
 * missing; it must be closed all the same. */
bool hwloc_library_open(hwloc_library *self, char **settings);
void hwloc_library_close(void);

#endif
