/* The subcommands of `nodalloc`. Each returns the process's exit status.
 *
 * Options given as flags are in the environment by the time that one of these is called. */
#pragma once

#include <stdbool.h>

#include "src/options/options.h"
#include "tools/command/arguments.h"

__attribute__((noreturn)) void run_command(const arguments *given);

int compare_command(const arguments *given);
int tune_command(const arguments *given);

/* These look into, or send a request to, the processes of given->target. */
int stats_command(const arguments *given);
int top_command(const arguments *given);
int set_command(const arguments *given);
int purge_command(const arguments *given);

/* These show where the pages of the process given->pid lie, and move them. */
int numa_command(const arguments *given);
int place_command(const arguments *given);

int options_command(bool json);

/* Shows the machine, and the arenas that `options` would give. JSON is written with
 * src/text/json.h. */
int topology_command(const option_values *options, bool json);

/* Prints the variable in which `nodalloc run` hands the machine to a program. */
int topology_variable_command(void);
