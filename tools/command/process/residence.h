/* The kernel's own account of a process. */
#pragma once

#include "tools/command/process/remote.h"

typedef struct {
    uint64_t resident, anonymous, swapped; /* bytes; what is resident and not anonymous is files' */
    bool stopped;
} residence;

/* All zero if it cannot be read. */
residence residence_of(const remote *process);

/* Its resident and proportional set sizes, or zeros. The kernel walks its page tables for this. */
void residence_shares(const remote *process, uint64_t *resident, uint64_t *pss);
