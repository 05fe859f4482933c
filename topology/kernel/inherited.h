/* What the operator decided before the program started: its cpuset, its memory policy and its
 * seccomp filter. All of it comes from /proc, because a filter may kill for the system calls that
 * would tell. What /proc does not say is left empty or false. */
#pragma once

#include "topology/base/id_set.h"

typedef struct {
    bool unfiltered;    /* it is certain that no seccomp filter applies */
    bool has_policy;    /* from numactl or the like */
    bool binds;         /* that policy forbids the nodes outside `bound` */
    uint32_t cpu_limit; /* at least one more than the highest CPU number that may ever run */
    id_set cpus;        /* those that this thread may run on */
    id_set allowed;     /* the nodes that have memory and lie in the cpuset */
    id_set bound;
} inheritance;

void inheritance_read(inheritance *self);

/* The same from other files, in the formats of /proc/PID/status and /proc/PID/numa_maps. */
void inheritance_read_from(inheritance *self, const char *status, const char *numa_maps);
