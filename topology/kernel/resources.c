#include "topology/kernel/resources.h"

#include <alloca.h>
#include <limits.h>
#include <string.h>
#include <sys/auxv.h>

#include "topology/base/id_set.h"
#include "topology/base/phrase.h"
#include "topology/kernel/kernel_file.h"

#define HUGE_FOLDER "/sys/kernel/mm/transparent_hugepage/"
#define GROUP_FOLDER "/sys/fs/cgroup"

/* Version 1 writes "none" as a number near this. */
#define NO_LIMIT ((uint64_t)1 << 62)

enum {
    FILE_SIZE = 8192, /* the mask of 8,192 CPUs, with the rest of /proc/self/status */
    LINE_SIZE = 64,   /* two numbers, or the three modes of huge pages */
    STRICT_OVERCOMMIT = 2,
    COMMIT_DIVISOR = 4, /* free pages fill half of that at most, so a few forks have room */
};

typedef struct {
    const char *root, *folder;
    const char *group; /* not terminated */
    size_t length;
} place;

static bool read_at(place at, const char *name, char *buffer, size_t size)
{
    size_t group_end = strlen(at.root) + strlen(at.folder) + at.length;
    size_t path_size = group_end + strlen(name) + 1;
    if (path_size > PATH_MAX)
        return false;
    /* PATH_MAX would take every process to one more page of its stack. */
    char *path = alloca(path_size);
    phrase out = phrase_in(path, path_size);
    phrase_add(&out, at.root);
    phrase_add(&out, at.folder);
    if (at.length != 0)
        memcpy(path + out.length, at.group, at.length);
    memcpy(path + group_end, name, strlen(name) + 1);
    return kernel_file_read(path, buffer, size);
}

/* The file's first number, and its second if `second` is given. NO_LIMIT for "max" or "-1". */
static uint64_t read_number(place at, const char *name, uint64_t *second)
{
    char line[LINE_SIZE];
    const char *cursor = line;
    uint64_t number = 0;
    if (!read_at(at, name, line, sizeof line) || !phrase_read_number(&cursor, &number))
        return NO_LIMIT;
    if (second != NULL && *cursor++ == ' ')
        phrase_read_number(&cursor, second);
    return number;
}

static uint64_t lower(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static uint64_t memory_in_version_1(place at)
{
    return read_number(at, "/memory.limit_in_bytes", NULL);
}

static uint64_t memory_in_version_2(place at)
{
    return lower(read_number(at, "/memory.max", NULL), read_number(at, "/memory.high", NULL));
}

static uint64_t whole_cpus(uint64_t quota, uint64_t period)
{
    return quota < NO_LIMIT && period != 0 ? (quota + period - 1) / period : NO_LIMIT;
}

static uint64_t cpus_in_version_1(place at)
{
    uint64_t quota = read_number(at, "/cpu.cfs_quota_us", NULL);
    return quota < NO_LIMIT ? whole_cpus(quota, read_number(at, "/cpu.cfs_period_us", NULL))
                            : quota;
}

static uint64_t cpus_in_version_2(place at)
{
    uint64_t period = 0;
    uint64_t quota = read_number(at, "/cpu.max", &period);
    return whole_cpus(quota, period);
}

/* Up to the top of the mount. In a container that is its own group, whatever the path says. */
static uint64_t lowest_in_ancestors(place at, uint64_t (*read_limit)(place))
{
    uint64_t limit = NO_LIMIT;
    at.length -= at.length == 1;
    for (;;) {
        limit = lower(limit, read_limit(at));
        if (at.length == 0)
            return limit;
        while (--at.length != 0 && at.group[at.length] != '/') {
        }
    }
}

/* Lines are "ID:CONTROLLER,...:PATH". Version 2's has no controller, and is asked for as "". */
static bool find_group(const char *lines, const char *controller, place *at)
{
    size_t length = strlen(controller);
    for (const char *end = NULL; (end = strchr(lines, '\n')) != NULL; lines = end + 1) {
        const char *list = memchr(lines, ':', (size_t)(end - lines));
        const char *path = list != NULL ? memchr(list + 1, ':', (size_t)(end - list - 1)) : NULL;
        for (; path != NULL && list < path; list++) {
            if ((*list == ':' || *list == ',') && strncmp(list + 1, controller, length) == 0 &&
                (list[1 + length] == ':' || list[1 + length] == ',')) {
                at->group = path + 1;
                at->length = (size_t)(end - at->group);
                return true;
            }
        }
    }
    return false;
}

static uint64_t group_limit(const char *root, const char *groups, const char *folder,
                            uint64_t (*version_1)(place), uint64_t (*version_2)(place))
{
    place at = {.root = root, .folder = folder};
    if (find_group(groups, strrchr(folder, '/') + 1, &at))
        return lowest_in_ancestors(at, version_1);
    at.folder = GROUP_FOLDER;
    return find_group(groups, "", &at) ? lowest_in_ancestors(at, version_2) : NO_LIMIT;
}

static uint64_t allowed_cpus(const char *root, char *buffer)
{
    static const char label[] = "\nCpus_allowed_list:\t";
    char *list =
        read_at((place){.root = root, .folder = ""}, "/proc/self/status", buffer, FILE_SIZE)
            ? strstr(buffer, label)
            : NULL;
    char *end = list != NULL ? strchr(list + 1, '\n') : NULL;
    if (end == NULL)
        return NO_LIMIT;
    *end = '\0';
    id_set cpus;
    return id_set_parse(&cpus, list + strlen(label)) ? id_set_count(&cpus) : NO_LIMIT;
}

/* Inlined, its buffer would push the rest of start-up two pages down the stack. */
__attribute__((noinline)) /* False if the file is missing. */
static bool
read_huge_mode(const char *root, const char *name, kernel_huge_mode *mode)
{
    char text[LINE_SIZE];
    if (!read_at((place){.root = root, .folder = HUGE_FOLDER}, name, text, sizeof text))
        return false;
    *mode = strstr(text, "[always]") != NULL    ? KERNEL_HUGE_ALWAYS
            : strstr(text, "[never]") != NULL   ? KERNEL_HUGE_NEVER
            : strstr(text, "[inherit]") != NULL ? KERNEL_HUGE_INHERIT
                                                : KERNEL_HUGE_ON_REQUEST;
    return true;
}

static bool read_mode_of_size(const char *root, size_t bytes, kernel_huge_mode *mode)
{
    char name[LINE_SIZE];
    phrase out = phrase_in(name, sizeof name);
    phrase_add(&out, "hugepages-");
    phrase_add_number(&out, bytes >> 10);
    phrase_add(&out, "kB/enabled");
    return read_huge_mode(root, name, mode);
}

/* From Linux 6.8 each size has a setting, which may overrule the top one. Each file costs every
 * process three calls. So of the smaller sizes only the one that aarch64 maps with a single TLB
 * entry is read, and only where the answer matters. */
static void read_huge_modes(const char *root, resources *self)
{
    size_t page = getauxval(AT_PAGESZ);
    kernel_huge_mode own = KERNEL_HUGE_INHERIT;
    bool has_sizes = read_mode_of_size(root, page / sizeof(uint64_t) * page, &own);
    self->huge_mode = own;
    if (own == KERNEL_HUGE_INHERIT && !read_huge_mode(root, "enabled", &self->huge_mode)) {
        self->huge_mode = KERNEL_HUGE_ON_REQUEST;
        return;
    }
    self->spares_advice = self->huge_mode != KERNEL_HUGE_ALWAYS;
    kernel_huge_mode smaller = KERNEL_HUGE_NEVER;
    if (self->spares_advice || !has_sizes ||
        !read_mode_of_size(root, page == 4096 ? 64 << 10 : 2 << 20, &smaller))
        return;
    if (smaller == KERNEL_HUGE_INHERIT &&
        (own == KERNEL_HUGE_INHERIT || !read_huge_mode(root, "enabled", &smaller)))
        smaller = self->huge_mode;
    self->spares_advice = smaller == KERNEL_HUGE_ALWAYS;
}

/* Strict overcommit charges the free pages of a process, and again at each fork, to one limit for
 * the whole machine. So a process reckons with a part of it. */
static uint64_t commit_limit(const char *root, char *text)
{
    place machine = {.root = root, .folder = ""};
    if (read_number(machine, "/proc/sys/vm/overcommit_memory", NULL) != STRICT_OVERCOMMIT ||
        !read_at(machine, "/proc/meminfo", text, FILE_SIZE))
        return NO_LIMIT;
    const char *cursor = strstr(text, "CommitLimit:");
    uint64_t kib = 0;
    if (cursor == NULL)
        return NO_LIMIT;
    for (cursor += strlen("CommitLimit:"); *cursor == ' ';)
        cursor++;
    return phrase_read_number(&cursor, &kib) ? kib * 1024 / COMMIT_DIVISOR : NO_LIMIT;
}

resources resources_read(const char *root, uint32_t machine_cpus, uint32_t few_cpus)
{
    resources self = {0};
    char text[FILE_SIZE];
    read_huge_modes(root, &self);
    uint64_t cpus =
        machine_cpus > few_cpus ? lower(allowed_cpus(root, text), machine_cpus) : machine_cpus;
    uint64_t memory = commit_limit(root, text);
    if (read_at((place){.root = root, .folder = ""}, "/proc/self/cgroup", text, sizeof text)) {
        memory = lower(memory, group_limit(root, text, GROUP_FOLDER "/memory", memory_in_version_1,
                                           memory_in_version_2));
        if (cpus > few_cpus)
            cpus = lower(cpus, group_limit(root, text, GROUP_FOLDER "/cpu", cpus_in_version_1,
                                           cpus_in_version_2));
    }
    self.memory_limit = memory % NO_LIMIT;
    self.cpu_count = cpus != 0 ? (uint32_t)cpus : 1;
    return self;
}
