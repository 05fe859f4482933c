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
    return !record->stands_aside && stat(library, &file) == 0 && file.st_dev == record->device &&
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
    if (record->stands_aside)
        return formatted("nodalloc stands aside in %s; `nodalloc run` says why",
                         quoted(record->process));
    return formatted("%s takes its malloc from %s", quoted(record->process),
                     quoted(record->provider));
}

typedef struct {
    probe_record last;     /* of the process in question */
    probe_record stranger; /* one with another malloc */
} findings;

static findings read_log(const probe_log *self, pid_t pid, const contender *row)
{
    FILE *log = fopen(self->path, "re");
    if (log == NULL)
        err(EXIT_FAILURE, "cannot read %s", quoted(self->path));
    findings found = {0};
    for (probe_record record; read_record(log, &record);) {
        if (record.pid == pid)
            found.last = record;
        if (!served_by(&record, row->library) && (record.pid != pid || row->library == NULL))
            found.stranger = record;
    }
    fclose(log);
    return found;
}

static const char *other_allocator(const probe_record *record, const contender *row)
{
    if (record->pid == 0 || served_by(record, row->library))
        return NULL;
    return formatted("the library was not loaded as the allocator: %s", describe(record));
}

static const char *not_loaded_in(const process *unserved)
{
    return formatted("the library was not loaded in %s", quoted(unserved->name));
}

const char *probe_log_judge(const probe_log *self, const process *leader, const contender *row,
                            comparison *results)
{
    findings found = read_log(self, leader->pid, row);
    if (found.stranger.pid != 0)
        comparison_note(results,
                        formatted("Under %s, %s.", row->library == NULL ? "system" : "preloading",
                                  describe(&found.stranger)));
    if (row->library == NULL)
        return NULL;
    if (found.last.pid == 0)
        return "the library was not loaded";
    const char *other = other_allocator(&found.last, row);
    /* An exec that the probe did not follow, as with `env -i`. A new name alone is no proof: a
     * program may rename itself. A server seldom runs its exit handlers, and is judged alive. */
    bool replaced = results->given->load == NULL && !found.last.ending && leader->name[0] != '\0' &&
                    strcmp(leader->name, found.last.process) != 0;
    return other == NULL && replaced ? not_loaded_in(leader) : other;
}

const char *probe_log_judge_living(const probe_log *self, const process *living,
                                   const contender *row)
{
    if (row->library == NULL)
        return NULL;
    if (process_lacks_library(living->pid, row->library))
        return not_loaded_in(living);
    findings found = read_log(self, living->pid, row);
    return other_allocator(&found.last, row);
}

bool probe_log_shows_only(const probe_log *self, pid_t leader, const contender *row)
{
    findings found = read_log(self, leader, row);
    return found.last.pid != 0 && found.stranger.pid == 0 && served_by(&found.last, row->library);
}
