/* The machine as the kernel lists it, by raw system calls alone.
 *
 * This is all that a one-node machine needs, and it stands in where hwloc cannot be loaded. */
#pragma once

#include "topology/id_set.h"
#include "topology/machine.h"

/* The online nodes. False where /sys cannot be read, or the kernel has no NUMA support. */
bool sysfs_read_nodes(id_set *nodes);

/* A machine of these nodes, with its CPUs. Without /sys those are the CPUs that this thread may
 * use, and with several nodes it stays unknown which is where. NULL if there is no memory. */
machine *sysfs_read_machine(const id_set *nodes);

void sysfs_read_l3(machine *self);

/* Bytes, or 0 if it cannot be read. */
uint64_t sysfs_read_node_memory(int id);

/* One more than the highest CPU number that may ever run, or 0 if it cannot be read. */
uint32_t sysfs_read_cpu_limit(void);
