/* What nodalloc and the kernel say of this process's memory. Nothing here allocates. */
#pragma once

#include "src/nodalloc.h"
#include "tests/limits/cases.h"

uint64_t statistic(const char *name);

/* One figure, such as "fills", summed over the arenas. */
uint64_t arena_sum(const char *figure);

/* The kernel's count of anonymous memory, and of the part that is in huge pages. */
size_t resident(void);
size_t resident_huge(void);

/* How much more is resident than `before`, or 0. */
size_t resident_above(size_t before);

size_t mapping_count(void);

uint64_t milliseconds(void);

/* A number from the case's environment. It may end in K or M. */
size_t size_from(const char *variable);
