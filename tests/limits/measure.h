/* What nodalloc and the kernel say of this process's memory. Nothing here allocates. */
#pragma once

#include "tests/limits/cases.h"
#include "tests/support/statistics.h"

/* The kernel's count of anonymous memory, and of the part that is in huge pages. */
size_t resident(void);
size_t resident_huge(void);

/* How much more is resident than `before`, or 0. */
size_t resident_above(size_t before);

uint64_t milliseconds(void);

/* A number from the case's environment. It may end in K or M. */
size_t size_from(const char *variable);
