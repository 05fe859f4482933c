/* nodalloc's own figures, for programs that are linked with it. Nothing here allocates. */
#pragma once

#include "src/nodalloc.h"
#include "tests/support/support.h"

static inline uint64_t statistic(const char *name)
{
    uint64_t value = 0;
    REQUIRE(nodalloc_get_stat(name, &value) == 0);
    return value;
}

/* One figure, such as "fills", summed over the arenas. */
static inline uint64_t arena_sum(const char *figure)
{
    uint64_t sum = 0;
    for (unsigned arena = 0; arena < statistic("arenas.count"); arena++) {
        char name[64];
        snprintf(name, sizeof name, "arenas.%u.%s", arena, figure);
        sum += statistic(name);
    }
    return sum;
}
