/* What to call a process among others. */
#pragma once

#include "tools/command/process/remote.h"

enum { TITLE_BYTES = 256 };

/* The title that the process gave itself, such as "postgres: checkpointer", or else its name. Its
 * arguments are left out, since they may hold a password. The process chose it, so escape it. */
void title_of(const remote *process, char title[TITLE_BYTES]);
