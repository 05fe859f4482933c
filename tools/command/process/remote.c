#include "tools/command/process/remote.h"

#include <dirent.h>
#include <elf.h>
#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>

#include "source_hash.h" /* which version.h could do without */
#include "src/beacon/version.h"
#include "tools/command/process/loading.h"
#include "tools/command/process/permission.h"
#include "tools/command/process/proc_file.h"
#include "tools/command/words.h"

enum {
    MOST_NOTE_BYTES = 4096,       /* linkers make a few hundred */
    KERNEL_THREAD_FLAG = 1 << 21, /* PF_KTHREAD */
};

bool remote_parse_pid(const char *word, pid_t *pid)
{
    if (word[0] == '\0' || word[strspn(word, "0123456789")] != '\0')
        return false;
    unsigned long long number = strtoull(word, NULL, 10);
    if (number == 0 || number > INT_MAX)
        return false;
    *pid = (pid_t)number;
    return true;
}

bool remote_read(const remote *self, const void *address, void *copy, size_t size)
{
    struct iovec here = {copy, size};
    struct iovec there = {(void *)address, size};
    return process_vm_readv(self->thread, &here, 1, &there, 1, 0) == (ssize_t)size;
}

/* Sets the process's id and name. */
static bool identify(remote *self, bool *is_kernel_thread)
{
    FILE *file = proc_open(self->pid, "status");
    if (file == NULL)
        return false;
    char *line = NULL;
    bool has_memory = false;
    for (size_t size = 0; getline(&line, &size, file) > 0;) {
        long group = strncmp(line, "Tgid:", strlen("Tgid:")) == 0
                         ? strtol(line + strlen("Tgid:"), NULL, 10)
                         : 0;
        if (group > 0) /* it is 0 in the last moment of an exit */
            self->pid = (pid_t)group;
        has_memory |= strncmp(line, "VmSize:", strlen("VmSize:")) == 0;
    }
    free(line);
    fclose(file);
    int64_t flags = 0;
    *is_kernel_thread = !has_memory && proc_stat_field(self->pid, STAT_FLAGS, &flags) &&
                        (flags & KERNEL_THREAD_FLAG) != 0;

    char name[REMOTE_NAME_BYTES + 1];
    ssize_t length = proc_read(self->pid, "comm", name, sizeof name);
    if (length > 0)
        memcpy(self->name, name, (size_t)length - 1); /* without the newline */
    return length > 0;
}

/* The kernel looks for the thread's memory, and then for permission, before it tries the address.
 */
static remote_status try_thread(remote *self, pid_t thread)
{
    char byte = 0;
    self->thread = thread;
    if (remote_read(self, NULL, &byte, 1) || errno == EFAULT)
        return REMOTE_OK;
    return errno == ESRCH ? REMOTE_EXITED : REMOTE_FORBIDDEN;
}

static remote_status find_live_thread(remote *self)
{
    remote_status status = try_thread(self, self->pid);
    if (status != REMOTE_EXITED)
        return status;
    char path[PROC_PATH_BYTES];
    snprintf(path, sizeof path, "/proc/%d/task", self->pid);
    DIR *threads = opendir(path);
    if (threads == NULL)
        return status;
    pid_t thread = 0;
    for (struct dirent *each; status == REMOTE_EXITED && (each = readdir(threads)) != NULL;) {
        if (remote_parse_pid(each->d_name, &thread))
            status = try_thread(self, thread);
    }
    closedir(threads);
    return status;
}

static size_t padded(size_t bytes)
{
    return (bytes + 3) & ~(size_t)3;
}

/* The beacon's address by the notes at `start`, or 0. */
static uintptr_t search_notes(const remote *self, uintptr_t start, size_t size)
{
    char notes[MOST_NOTE_BYTES];
    size = size < sizeof notes ? size : sizeof notes;
    if (!remote_read(self, (const void *)start, notes, size))
        return 0;
    Elf64_Nhdr note;
    uint64_t distance = 0;
    for (size_t at = 0; at + sizeof note <= size;) {
        memcpy(&note, notes + at, sizeof note);
        size_t name = at + sizeof note;
        size_t contents = name + padded(note.n_namesz);
        at = contents + padded(note.n_descsz);
        if (at <= size && note.n_type == BEACON_NOTE_TYPE && note.n_descsz == sizeof distance &&
            note.n_namesz == sizeof BEACON_NOTE_NAME &&
            memcmp(notes + name, BEACON_NOTE_NAME, sizeof BEACON_NOTE_NAME) == 0) {
            memcpy(&distance, notes + contents, sizeof distance);
            return start + contents + distance;
        }
    }
    return 0;
}

/* The same for the program or library whose first byte is mapped at `base`. */
static uintptr_t search_image(const remote *self, uintptr_t base)
{
    Elf64_Ehdr header;
    Elf64_Phdr segments[REMOTE_MOST_SEGMENTS];
    if (!remote_read(self, (const void *)base, &header, sizeof header) ||
        memcmp(header.e_ident, ELFMAG, SELFMAG) != 0 || header.e_ident[EI_CLASS] != ELFCLASS64 ||
        header.e_phnum > REMOTE_MOST_SEGMENTS ||
        !remote_read(self, (const void *)(base + header.e_phoff), segments,
                     header.e_phnum * sizeof *segments))
        return 0;
    uintptr_t bias = base;
    for (size_t i = 0; i < header.e_phnum; i++) {
        if (segments[i].p_type == PT_LOAD && segments[i].p_offset == 0)
            bias = base - segments[i].p_vaddr;
    }
    uintptr_t found = 0;
    for (size_t i = 0; i < header.e_phnum && found == 0; i++) {
        if (segments[i].p_type == PT_NOTE)
            found = search_notes(self, bias + segments[i].p_vaddr, segments[i].p_memsz);
    }
    return found;
}

static remote_status status_of_version(const char *version)
{
    if (strcmp(version, BEACON_VERSION) == 0)
        return REMOTE_OK;
    if (strcmp(version, BEACON_UNHASHED_VERSION) == 0)
        return REMOTE_TOO_OLD;
    bool is_same_release = strncmp(version, BEACON_VERSION, sizeof NODALLOC_VERSION) == 0;
    return is_same_release ? REMOTE_OTHER_BUILD : REMOTE_OTHER_VERSION;
}

static remote_status read_beacon(const remote *self, uintptr_t address, beacon *copy,
                                 uint64_t *committed)
{
    if (!remote_read(self, (const void *)address, copy, offsetof(beacon, heap)) ||
        copy->magic != BEACON_MAGIC)
        return REMOTE_DAMAGED;
    bool has_count = remote_read(self, copy->committed, committed, sizeof *committed);
    copy->version[sizeof copy->version - 1] = '\0';
    remote_status status = status_of_version(copy->version);
    if (status != REMOTE_OK)
        return status;
    if (!remote_read(self, (const char *)address + offsetof(beacon, extended), &copy->extended,
                     sizeof *copy - offsetof(beacon, extended)))
        return REMOTE_DAMAGED;
    return copy->heap == NULL ? REMOTE_STARTING : has_count ? REMOTE_OK : REMOTE_DAMAGED;
}

typedef struct {
    remote_status status;
    uint64_t committed;
} best_copy;

/* The first release had no beacon, and only the name of its file tells. */
static bool is_library_path(const char *path)
{
    return strstr(path, "/libnodalloc.so") != NULL ||
           strstr(path, "/libnodalloc-baseline.so") != NULL;
}

/* A process may have several copies, as when a program that links one is given another. */
static void consider_image(remote *self, uintptr_t base, const char *path, best_copy *best)
{
    uintptr_t address = search_image(self, base);
    if (address == 0 && best->status == REMOTE_NOT_NODALLOC && is_library_path(path))
        best->status = REMOTE_TOO_OLD;
    if (address == 0)
        return;
    beacon copy = {0};
    uint64_t committed = 0;
    remote_status status = read_beacon(self, address, &copy, &committed);
    if (committed < best->committed || (committed == best->committed && best->status == REMOTE_OK))
        return;
    *best = (best_copy){status, committed};
    self->beacon_at = (const beacon *)address;
    self->beacon = copy;
}

typedef struct {
    uintptr_t start;
    uint64_t offset, inode;
    bool executable;
    const char *path; /* in the line */
} mapping;

/* A line is "START-END rwxp OFFSET DEVICE INODE PATH". */
static bool parse_mapping(char *line, mapping *parsed)
{
    enum { RANGE, ACCESS, OFFSET, DEVICE, INODE, FIELD_COUNT };
    char *fields[FIELD_COUNT];
    for (size_t i = 0; i < FIELD_COUNT; i++) {
        fields[i] = strsep(&line, " ");
        if (fields[i] == NULL)
            return false;
    }
    *parsed = (mapping){.start = strtoull(fields[RANGE], NULL, 16),
                        .offset = strtoull(fields[OFFSET], NULL, 16),
                        .inode = strtoull(fields[INODE], NULL, 10),
                        .executable = strchr(fields[ACCESS], 'x') != NULL,
                        .path = line != NULL ? line : ""};
    return true;
}

/* It looks only at files that are mapped as code, so it reads no page of a data file or device. */
static remote_status find_beacon(remote *self)
{
    FILE *maps = proc_open(self->thread, "maps");
    if (maps == NULL)
        return errno == EACCES || errno == EPERM ? REMOTE_FORBIDDEN : REMOTE_EXITED;
    best_copy best = {REMOTE_NOT_NODALLOC, 0};
    mapping image = {0};
    mapping each;
    char *line = NULL;
    for (size_t size = 0; getline(&line, &size, maps) > 0;) {
        if (!parse_mapping(line, &each) || each.inode == 0)
            continue;
        /* A small file's second segment may start in its first page too. */
        if (each.offset == 0 && each.inode != image.inode)
            image = each;
        if (each.executable && each.inode == image.inode) {
            consider_image(self, image.start, each.path, &best);
            image.inode = 0;
        }
    }
    free(line);
    fclose(maps);
    return best.status;
}

remote_status remote_open(remote *self, pid_t pid)
{
    *self = (remote){.pid = pid};
    bool is_kernel_thread = false;
    if (!identify(self, &is_kernel_thread))
        return errno == EACCES || errno == EPERM ? REMOTE_FORBIDDEN : REMOTE_NO_PROCESS;
    if (is_kernel_thread)
        return REMOTE_NOT_NODALLOC;
    remote_status status = find_live_thread(self);
    if (status != REMOTE_OK)
        return status;
    bool was_loading = remote_is_loading(self, &self->exec_mark);
    status = find_beacon(self);
    if (status == REMOTE_OK)
        return status;
    if (find_live_thread(self) == REMOTE_EXITED)
        return REMOTE_EXITED;
    /* What was not found, or not whole, may be there in a moment. */
    bool is_in_doubt = status == REMOTE_DAMAGED || status == REMOTE_NOT_NODALLOC ||
                       (status == REMOTE_TOO_OLD && self->beacon_at == NULL);
    uint64_t mark = 0;
    if (is_in_doubt && (was_loading || remote_is_loading(self, &mark) || mark != self->exec_mark))
        return status == REMOTE_NOT_NODALLOC ? REMOTE_LOADING : REMOTE_STARTING;
    return status;
}

remote_status remote_diagnose(const remote *self)
{
    remote again;
    remote_status status = remote_open(&again, self->pid);
    if (status == REMOTE_NO_PROCESS)
        return REMOTE_EXITED;
    if (status != REMOTE_OK)
        return status;
    return again.exec_mark != self->exec_mark ? REMOTE_STARTING : REMOTE_DAMAGED;
}

char *remote_explain(const remote *self, remote_status status)
{
    const char *who = self->name[0] != '\0'
                          ? formatted("process %d %s", self->pid, quoted(self->name))
                          : formatted("process %d", self->pid);
    switch (status) {
    case REMOTE_NO_PROCESS:
        return formatted("there is no %s", who);
    case REMOTE_EXITED:
        return formatted("%s has exited", who);
    case REMOTE_FORBIDDEN:
        return formatted("no permission to read %s: %s", who, permission_advice());
    case REMOTE_LOADING:
        return formatted("%s has not finished starting: it is still loading its libraries", who);
    case REMOTE_NOT_NODALLOC:
        return formatted("%s does not run under nodalloc, or under one too old to be read", who);
    case REMOTE_TOO_OLD:
        return formatted("%s runs under a build of nodalloc that is too old for this command: "
                         "restart it, or use the command that came with it",
                         who);
    case REMOTE_OTHER_VERSION:
        return formatted("%s runs under nodalloc %s, and this command reads only " NODALLOC_VERSION,
                         who, quoted(self->beacon.version));
    case REMOTE_OTHER_BUILD:
        return formatted("%s runs under another build of nodalloc " NODALLOC_VERSION
                         ": restart it, or use the command that came with it",
                         who);
    case REMOTE_STARTING:
        return formatted("nodalloc has not finished starting in %s", who);
    default:
        return formatted("the heap of %s cannot be read: nodalloc's records in it are damaged",
                         who);
    }
}

const char *remote_phrase(remote_status status)
{
    static const char *const phrases[REMOTE_STATUS_COUNT] = {
        [REMOTE_OK] = "read",
        [REMOTE_NO_PROCESS] = "has exited",
        [REMOTE_EXITED] = "has exited",
        [REMOTE_FORBIDDEN] = "no permission",
        [REMOTE_LOADING] = "starting",
        [REMOTE_NOT_NODALLOC] = "not under nodalloc",
        [REMOTE_TOO_OLD] = "its nodalloc is too old",
        [REMOTE_OTHER_VERSION] = "another version of nodalloc",
        [REMOTE_DAMAGED] = "its heap is damaged",
        [REMOTE_OTHER_BUILD] = "another build of nodalloc",
        [REMOTE_STARTING] = "starting",
    };
    return phrases[status];
}

void remote_fail(const remote *self, remote_status status)
{
    errx(EXIT_FAILURE, "%s", remote_explain(self, status));
}
