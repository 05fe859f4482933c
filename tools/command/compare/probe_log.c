#include "tools/command/compare/probe_log.h"

#include <err.h>
#include <fcntl.h>
#include <gnu/lib-names.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tools/command/compare/probe.h"
#include "tools/command/libraries.h"

probe_log probe_log_create(void)
{
    const char *probe = library_own(LIBRARY_PROBE);
    const char *parent = getenv("TMPDIR");
    if (parent == NULL || parent[0] != '/' || strpbrk(parent, PRELOAD_SEPARATORS) != NULL)
        parent = P_tmpdir;
    probe_log self = {.folder = formatted("%s/nodalloc-XXXXXX", parent)};
    if (mkdtemp(self.folder) == NULL)
        err(EXIT_FAILURE, "cannot make a folder in %s", quoted(parent));
    self.probe = formatted("%s/probe.so", self.folder);
    self.path = formatted("%s" PROBE_LOG_SUFFIX, self.probe);
    if (symlink(probe, self.probe) != 0)
        err(EXIT_FAILURE, "cannot make %s", quoted(self.probe));
    return self;
}

void probe_log_remove(const probe_log *self)
{
    unlink(self->path);
    unlink(self->probe);
    rmdir(self->folder);
}

void probe_log_clear(const probe_log *self)
{
    int fd = creat(self->path, S_IRUSR | S_IWUSR);
    if (fd < 0)
        err(EXIT_FAILURE, "cannot write %s", quoted(self->path));
    close(fd);
}

static bool served_by(const probe_record *record, const char *library)
{
    struct stat file;
    if (library == NULL)
        return strcmp(record->provider, LIBC_SO) == 0;
    return stat(library, &file) == 0 && file.st_dev == record->device &&
           file.st_ino == record->inode;
}

static bool read_record(FILE *log, probe_record *record)
{
    if (fread(record, sizeof *record, 1, log) != 1)
        return false;
    record->process[sizeof record->process - 1] = '\0';
    record->provider[sizeof record->provider - 1] = '\0';
    return true;
}

static const char *describe(const probe_record *record)
{
    return formatted("%s takes its malloc from %s", quoted(record->process),
                     quoted(record->provider));
}

/* The name of the program that the process became by an exec that the probe did not follow, as
 * with `env -i`, or NULL. A new name alone is no proof: a program may rename itself. */
static const char *unseen_program(const probe_record *last)
{
    char name[PROCESS_NAME_BYTES + 1] = "";
    FILE *file = last->ending ? NULL : fopen(formatted("/proc/%d/comm", last->pid), "re");
    if (file == NULL)
        return NULL;
    size_t length = fread(name, 1, PROCESS_NAME_BYTES, file);
    fclose(file);
    if (length == 0)
        return NULL;
    name[length - 1] = '\0';
    return strcmp(name, last->process) != 0 ? quoted(name) : NULL;
}

const char *probe_log_judge(const probe_log *self, pid_t pid, const contender *row,
                            comparison *results)
{
    FILE *log = fopen(self->path, "re");
    if (log == NULL)
        err(EXIT_FAILURE, "cannot read %s", quoted(self->path));
    probe_record last = {0};
    probe_record stranger = {0};
    for (probe_record record; read_record(log, &record);) {
        if (record.pid == pid)
            last = record;
        if (!served_by(&record, row->library) && (record.pid != pid || row->library == NULL))
            stranger = record;
    }
    fclose(log);

    if (stranger.pid != 0)
        comparison_note(results,
                        formatted("Under %s, %s.", row->library == NULL ? "system" : "preloading",
                                  describe(&stranger)));
    if (row->library == NULL)
        return NULL;
    if (last.pid == 0)
        return "the library was not loaded";
    if (!served_by(&last, row->library))
        return formatted("the library was not loaded as the allocator: %s", describe(&last));
    const char *unseen = unseen_program(&last);
    return unseen != NULL ? formatted("the library was not loaded in %s", unseen) : NULL;
}
