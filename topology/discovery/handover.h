/* A machine as the value of HANDOVER_VARIABLE, so that hwloc is asked once for a tree of processes.
 *
 *     v1/cpus:8/nodes:0-1/memory:0-1/online:0-7/node0:0-3/node1:4-7/l3:0-3/l3:4-7
 *
 * No character of it needs quotes in a shell or a unit file. Unit files keep it, so a later release
 * must read it too. A machine of the user's choosing has "/chosen:STAMP" after "/nodes", and its
 * distances, which /sys cannot tell, as "/from0:10,20". */
#pragma once

#include "topology/base/machine.h"
#include "topology/base/phrase.h"

/* The variable's value. NULL if it is unset or empty. */
const char *handover_find(char *const *environment);

/* `stamp` is hwloc_layout_stamp. Unless it is 0, the description must have been made under the
 * same. NULL if it was not, if it is malformed, or if there is no memory. */
machine *handover_read(const char *description, uint32_t stamp);

void handover_write(phrase *out, const machine *found, uint32_t stamp);
