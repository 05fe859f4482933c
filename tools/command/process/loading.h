/* Whether the kernel or the dynamic loader is still setting a process up. Until they have finished,
 * a library may be missing, half mapped, or mapped with its pointers not yet filled in. */
#pragma once

#include "tools/command/process/remote.h"

/* Also sets `exec_mark`, as in `remote`. */
bool remote_is_loading(const remote *self, uint64_t *exec_mark);
