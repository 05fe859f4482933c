/* nodalloc profile */
#pragma once

#include <stdbool.h>

#include "tools/command/process/target.h"

/* Each path is NULL if its flag was not given. */
typedef struct {
    const char *output, *base, *svg;
    bool allocated; /* rank and draw all that was allocated, and not what is in use */
} profile_flags;

/* The operands are process ids, which add to `flagged`, or else files. Returns the exit status. */
int profile_command(const target *flagged, const string_list *operands, const profile_flags *flags);
