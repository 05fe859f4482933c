#include "tools/command/process/proc_file.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { STAT_BYTES = 512 }; /* reaches past every field that is wanted */

FILE *proc_open(pid_t pid, const char *name)
{
    char path[PROC_PATH_BYTES];
    snprintf(path, sizeof path, "/proc/%d/%s", pid, name);
    return fopen(path, "re");
}

ssize_t proc_read(pid_t pid, const char *name, void *contents, size_t size)
{
    char path[PROC_PATH_BYTES];
    snprintf(path, sizeof path, "/proc/%d/%s", pid, name);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t length = fd >= 0 ? read(fd, contents, size - 1) : -1;
    if (fd >= 0)
        close(fd);
    ((char *)contents)[length > 0 ? length : 0] = '\0';
    return length;
}

bool proc_stat_field(pid_t pid, stat_field field, int64_t *value)
{
    char line[STAT_BYTES];
    proc_read(pid, "stat", line, sizeof line);
    /* The second field is the name, in brackets, and may hold any character. */
    const char *space = strrchr(line, ')');
    for (unsigned passed = 2; space != NULL && passed < field; passed++)
        space = strchr(space + 1, ' ');
    if (space != NULL)
        *value = strtoll(space, NULL, 10);
    return space != NULL;
}
