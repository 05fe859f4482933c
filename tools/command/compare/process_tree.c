#include "tools/command/compare/process_tree.h"

#include <dirent.h>
#include <err.h>
#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "tools/command/words.h"

enum { PATH_BYTES = 64, FILE_BYTES = 2048 /* holds all of stat, or of smaps_rollup */ };

/* The fields of /proc/PID/stat, numbered as in proc(5). */
enum {
    STAT_PARENT = 4,
    STAT_FIRST_FAULTS = 10,
    STAT_LAST_FAULTS = 13,
    STAT_CHILDREN_USER_TICKS = 16,
    STAT_CHILDREN_SYSTEM_TICKS = 17,
    STAT_RESIDENT_PAGES = 24,
};

typedef struct {
    process *members;
    size_t count;
} process_list;

static int open_entry(pid_t pid, const char *name)
{
    char path[PATH_BYTES];
    snprintf(path, sizeof path, "/proc/%d/%s", pid, name);
    return open(path, O_RDONLY | O_CLOEXEC);
}

static bool read_entry(pid_t pid, const char *name, char contents[FILE_BYTES])
{
    int fd = open_entry(pid, name);
    if (fd < 0)
        return false;
    ssize_t length = read(fd, contents, FILE_BYTES - 1);
    close(fd);
    contents[length > 0 ? length : 0] = '\0';
    return length > 0;
}

bool process_read(pid_t pid, process *found)
{
    char line[FILE_BYTES];
    if (!read_entry(pid, "stat", line))
        return false;
    /* The name is in brackets, and may hold any character. The state follows it. */
    const char *opening = strchr(line, '(');
    char *rest = strrchr(line, ')');
    if (opening == NULL || rest == NULL || strlen(rest) < strlen(") S"))
        return false;
    *found = (process){.pid = pid, .busy = rest[2] == 'R' || rest[2] == 'D'};
    snprintf(found->name, sizeof found->name, "%.*s", (int)(rest - opening - 1), opening + 1);

    rest += strlen(") S");
    for (int field = STAT_PARENT; field <= STAT_RESIDENT_PAGES; field++) {
        double value = (double)strtoll(rest, &rest, 10);
        if (field == STAT_PARENT)
            found->parent = (pid_t)value;
        else if (field >= STAT_FIRST_FAULTS && field <= STAT_LAST_FAULTS)
            found->faults += value;
        else if (field == STAT_CHILDREN_USER_TICKS || field == STAT_CHILDREN_SYSTEM_TICKS)
            found->children_seconds += value / (double)sysconf(_SC_CLK_TCK);
        else if (field == STAT_RESIDENT_PAGES)
            found->resident_bytes = value * (double)sysconf(_SC_PAGESIZE);
    }
    return true;
}

bool process_lacks_library(pid_t pid, const char *library)
{
    char path[PATH_MAX];
    FILE *maps = realpath(library, path) != NULL ? fdopen(open_entry(pid, "maps"), "r") : NULL;
    if (maps == NULL)
        return false;
    char *line = NULL;
    size_t size = 0;
    bool mapped = false;
    /* By the file's name alone, since the process may have another root folder. */
    while (!mapped && getline(&line, &size, maps) > 0)
        mapped = strstr(line, strrchr(path, '/')) != NULL;
    bool readable = feof(maps) && ftell(maps) > 0;
    free(line);
    fclose(maps);
    return !mapped && readable;
}

static int names_a_process(const struct dirent *entry)
{
    return entry->d_name[0] >= '1' && entry->d_name[0] <= '9';
}

static process_list all_processes(void)
{
    struct dirent **entries = NULL;
    int count = scandir("/proc", &entries, names_a_process, NULL);
    if (count < 0)
        err(EXIT_FAILURE, "cannot read /proc");
    process_list all = {.members = allocate((size_t)count + 1, sizeof(process))};
    for (int i = 0; i < count; i++) {
        pid_t pid = (pid_t)strtol(entries[i]->d_name, NULL, 10);
        all.count += process_read(pid, &all.members[all.count]);
        free(entries[i]);
    }
    free(entries);
    return all;
}

/* Parents come before their children. Not every kernel lists a process's children, so this reads
 * every process's parent. The caller frees the members. */
static process_list descendants(pid_t root)
{
    process_list all = all_processes();
    process_list tree = {.members = all.members};
    for (size_t visited = 0; visited <= tree.count; visited++) {
        pid_t parent = visited == 0 ? root : tree.members[visited - 1].pid;
        for (size_t i = tree.count; i < all.count; i++) {
            process child = all.members[i];
            if (child.parent == parent) {
                all.members[i] = all.members[tree.count];
                tree.members[tree.count++] = child;
            }
        }
    }
    return tree;
}

size_t tree_signal(pid_t root, int signal_number)
{
    process_list tree = descendants(root);
    size_t taken = 0;
    for (size_t i = 0; i < tree.count; i++)
        taken += kill(tree.members[i].pid, signal_number) == 0;
    free(tree.members);
    return taken;
}

void tree_visit(pid_t root, void (*visit)(pid_t member))
{
    process_list tree = descendants(root);
    for (size_t i = 0; i < tree.count; i++)
        visit(tree.members[i].pid);
    free(tree.members);
}

/* From its clock, which is exact where /proc counts ticks. */
static double own_cpu_seconds(pid_t pid)
{
    clockid_t clock = 0;
    struct timespec used;
    if (clock_getcpuclockid(pid, &clock) != 0 || clock_gettime(clock, &used) != 0)
        return 0;
    return (double)used.tv_sec + (double)used.tv_nsec / 1e9;
}

tree_activity tree_read_activity(pid_t root)
{
    tree_activity total = {0};
    process_list tree = descendants(root);
    for (const process *each = tree.members; each < tree.members + tree.count; each++) {
        total.cpu_seconds += own_cpu_seconds(each->pid) + each->children_seconds;
        total.faults += each->faults;
        total.busy |= each->busy;
        if (each->resident_bytes > total.largest.resident_bytes)
            total.largest = *each;
    }
    free(tree.members);
    return total;
}

/* Each page divided by the number of processes that map it. A process that hides this from us
 * counts in full. */
static double proportional_bytes(const process *member)
{
    char contents[FILE_BYTES];
    const char *line =
        read_entry(member->pid, "smaps_rollup", contents) ? strstr(contents, "\nPss:") : NULL;
    if (line != NULL)
        return strtod(line + strlen("\nPss:"), NULL) * 1024;
    process now;
    return process_read(member->pid, &now) ? now.resident_bytes : 0;
}

/* The shares leave out a part of each library that strangers map too, so the sum can be below the
 * size of one member. A lone process is spared the walk through its page tables. */
double tree_resident_bytes(pid_t root)
{
    process_list tree = descendants(root);
    double shares = 0;
    double largest = 0;
    for (size_t i = 0; i < tree.count; i++) {
        largest = fmax(largest, tree.members[i].resident_bytes);
        shares += tree.count > 1 ? proportional_bytes(&tree.members[i]) : 0;
    }
    free(tree.members);
    return fmax(shares, largest);
}
