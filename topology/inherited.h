/* What the operator decided before the program started: its cpuset and its memory policy. */
#pragma once

#include "topology/id_set.h"

typedef struct {
    bool known;      /* false where the kernel refuses to tell; then the rest is empty */
    bool has_policy; /* from numactl or the like */
    bool binds;      /* that policy forbids the nodes outside `bound` */
    id_set allowed;  /* the nodes that have memory and lie in the cpuset */
    id_set bound;
} inheritance;

void inheritance_read(inheritance *self);
