/* Whether the kernel or the dynamic loader is still setting a process up. Until they have finished,
 * a library may be missing, half mapped, or mapped with its pointers not yet filled in. */
#pragma once

#include "tools/command/process/remote.h"

bool remote_is_loading(const remote *self);
