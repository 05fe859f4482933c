#include "tests/numa/probe.h"

void require_between(const char *file, int line, const char *name, long value, long least,
                     long most)
{
    if (value >= least && value <= most)
        return;
    char message[256];
    snprintf(message, sizeof message, "%s is %ld, not from %ld to %ld", name, value, least, most);
    requirement_failed(file, line, message);
}

size_t per_cent_on(block_set *set, int node)
{
    write_blocks(set);
    return 100 * count_blocks_on(set, node) / set->count;
}

void write_setting(const char *path, const char *value)
{
    REQUIRE(read_figure("/proc/cmdline", "numa_guest=") == 1);
    int fd = open(path, O_WRONLY);
    REQUIRE(fd >= 0);
    REQUIRE(write(fd, value, strlen(value)) == (ssize_t)strlen(value));
    close(fd);
}

int main(int argc, char **argv)
{
    const probe_case *const lists[] = {placement_cases,   movement_cases,      interface_cases,
                                       huge_page_cases,   exhaustion_cases,    change_cases,
                                       large_block_cases, reserved_page_cases, cache_cases};
    for (size_t i = 0; argc > 1 && i < COUNT_OF(lists); i++) {
        for (const probe_case *entry = lists[i]; entry->name != NULL; entry++) {
            if (strcmp(entry->name, argv[1]) == 0) {
                survey_cpus();
                entry->run(argv + 2);
                return EXIT_SUCCESS;
            }
        }
    }
    fputs("usage: numa_probe CASE [ARGUMENT...], as in tests/numa/guest\n", stderr);
    return 2;
}
