/* The subcommands of `nodalloc`. Each returns the process's exit status.
 *
 * Options given as flags are in the environment by the time that one of these is called. */
#pragma once

#include <stdbool.h>

#include "src/options.h"

enum { EXIT_USAGE = 2 };

/* Shows the machine, and the arenas that `options` would give. JSON is written with src/json.h. */
int topology_command(const option_values *options, bool json);
