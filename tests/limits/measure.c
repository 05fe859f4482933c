#include "tests/limits/measure.h"

#include <time.h>

/* This file is counted from the page tables. The figures of /proc/self/status lag, by more the more
 * CPUs and threads there are. */
static size_t rollup(const char *field)
{
    const char *path = "/proc/self/smaps_rollup";
    if (access(path, R_OK) != 0)
        skip_because("the kernel has no /proc/self/smaps_rollup");
    return (size_t)read_figure(path, field) * KIB;
}

size_t resident(void)
{
    return rollup("Anonymous:");
}

size_t resident_huge(void)
{
    return rollup("AnonHugePages:");
}

size_t resident_above(size_t before)
{
    size_t now = resident();
    return now > before ? now - before : 0;
}

uint64_t milliseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

size_t size_from(const char *variable)
{
    const char *text = getenv(variable);
    REQUIRE(text != NULL);
    char *unit = NULL;
    size_t number = strtoul(text, &unit, 10);
    return number * (*unit == 'M' ? MIB : *unit == 'K' ? KIB : 1);
}
