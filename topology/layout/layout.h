/* Machine to arenas. The result depends on the arguments alone. */
#pragma once

#include "topology/base/machine.h"

/* Fills in the nodes, arenas and CPUs of a new topology, and leaves its policies at PLACE_NONE.
 * At least one node of the machine must be usable. NULL if there is no memory. */
topology *layout_create(const machine *source, arena_unit unit, uint32_t count);
