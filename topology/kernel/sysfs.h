/* The machine as the kernel lists it.
 *
 * One file for each node tells all that arenas per CPU or per node need, where hwloc would open
 * some 25 for each CPU. So only what the layout uses is read: no sizes, and few distances. */
#pragma once

#include "topology/base/id_set.h"
#include "topology/base/machine.h"

/* The online nodes. False where /sys cannot be read, or the kernel has no NUMA support. */
bool sysfs_read_nodes(id_set *nodes);

/* A machine of these nodes, with its CPUs, and the distances from each node that has none. A node
 * is usable if it has memory. Without /sys the CPUs are those that this thread may use, and with
 * several nodes it stays unknown which is where. NULL if there is no memory. */
machine *sysfs_read_machine(const id_set *nodes);

/* Adds the distances from each node whose CPUs must be served by another. */
void sysfs_read_distances_to_memory(machine *self);

void sysfs_read_l3(machine *self);

/* One more than the highest CPU number that may ever run, or 0 if it cannot be read. */
uint32_t sysfs_read_cpu_limit(void);
