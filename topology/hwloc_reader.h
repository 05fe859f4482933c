/* The machine as hwloc sees it. hwloc is loaded for the call, and unloaded again. */
#pragma once

#include "topology/machine.h"

/* Whether the environment tells hwloc to describe a machine of the user's choosing. */
bool hwloc_layout_given(char *const *environment);

/* NULL if hwloc cannot be loaded, or fails. */
machine *hwloc_read_machine(char *const *environment, bool with_l3);
