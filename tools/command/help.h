/* What --help prints. Bash completion reads the flags and their values from it. */
#pragma once

#include "tools/command/arguments.h"

void help_print_overview(void);
void help_print(subcommand action);
