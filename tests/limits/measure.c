#include "tests/limits/measure.h"

#include <time.h>

uint64_t statistic(const char *name)
{
    uint64_t value = 0;
    REQUIRE(nodalloc_get_stat(name, &value) == 0);
    return value;
}

uint64_t arena_sum(const char *figure)
{
    uint64_t sum = 0;
    for (unsigned arena = 0; arena < statistic("arenas.count"); arena++) {
        char name[64];
        snprintf(name, sizeof name, "arenas.%u.%s", arena, figure);
        sum += statistic(name);
    }
    return sum;
}

static bool read_text(const char *path, char *text, size_t size)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    ssize_t length = read(fd, text, size - 1);
    close(fd);
    text[length > 0 ? length : 0] = '\0';
    return length > 0;
}

/* This file is counted from the page tables. The figures of /proc/self/status lag, by more the more
 * CPUs and threads there are. */
static size_t rollup(const char *field)
{
    char text[4096];
    if (!read_text("/proc/self/smaps_rollup", text, sizeof text))
        skip_because("the kernel has no /proc/self/smaps_rollup");
    const char *line = strstr(text, field);
    REQUIRE(line != NULL);
    return strtoul(line + strlen(field), NULL, 10) * KIB;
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

size_t mapping_count(void)
{
    int fd = open("/proc/self/maps", O_RDONLY | O_CLOEXEC);
    REQUIRE(fd >= 0);
    char text[4096];
    size_t lines = 0;
    for (ssize_t length = 0; (length = read(fd, text, sizeof text)) > 0;) {
        for (ssize_t at = 0; at < length; at++)
            lines += text[at] == '\n';
    }
    close(fd);
    return lines;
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
