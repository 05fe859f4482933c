/* Asks hwloc about the machine once, on behalf of a whole tree of processes. */
#pragma once

/* NODALLOC_TOPOLOGY=VALUE, for an environment. A value that this process inherited is kept if it
 * still describes the machine. NULL if the machine is unknown, or too large to describe. */
char *hwloc_answer(void);
