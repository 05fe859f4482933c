#include "topology/inherited.h"

#include <linux/mempolicy.h>

#include "topology/syscall.h"
#include "topology/topology.h"

static bool get_policy(int *mode, id_set *nodes, long flags)
{
    return !syscall_failed(
        raw_syscall(SYS_get_mempolicy, (long)mode, (long)nodes->words, MAX_NODES + 1, 0, flags, 0));
}

void inheritance_read(inheritance *self)
{
    *self = (inheritance){0};
    int mode = MPOL_DEFAULT;
    self->known = get_policy(NULL, &self->allowed, MPOL_F_MEMS_ALLOWED) &&
                  get_policy(&mode, &self->bound, 0) && id_set_count(&self->allowed) != 0;
    if (!self->known)
        return;
    self->has_policy = mode != MPOL_DEFAULT;
    /* A relative mask holds positions within the cpuset, and not node ids. */
    self->binds = (mode & ~MPOL_MODE_FLAGS) == MPOL_BIND && (mode & MPOL_F_RELATIVE_NODES) == 0;
}
