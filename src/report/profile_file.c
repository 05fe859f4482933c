#include "src/report/profile_file.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

#include "arenas/base/system.h"
#include "src/nodalloc.h"
#include "src/options/settings.h"
#include "src/profile/profile.h"
#include "src/profile/triggers.h"
#include "src/profile/writer.h"
#include "src/report/exit_file.h"
#include "src/report/report.h"
#include "topology/base/syscall.h"

enum {
    MOST_DRAFTS = 1000,     /* of other threads, and those left by killed processes with our id */
    ROOM_BYTES = 4 << 20,   /* the writer's, for 100,000 places in the code */
    SPARE_BYTES = 16 << 20, /* the largest program that can then be mapped for its names */
};

/* What one save works in. Several threads may be saving. */
typedef struct {
    exit_file file;
    char draft[PATH_MAX];
    size_t room_bytes;
    uint64_t room[];
} desk;

/* Mapped only if there is a file, so that other processes' data stays on as few pages. */
static struct {
    exit_file folder;
    _Atomic uint64_t numbered;  /* a process's id, and below it how many files that has begun */
    _Atomic uint64_t published; /* the same, of the latest file that is in place */
    atomic_bool has_complained;
    /* When an allocation fails, there may be no address space left. These two keep some. */
    _Atomic(desk *) reserved;
    _Atomic(void *) spare;
} * destination;

EXPORT int nodalloc_write_profile(int fd)
{
    int error = !profile_is_on() ? ENOTSUP : fd < 0 ? EBADF : profile_write(fd, NULL, 0);
    if (error == 0)
        return 0;
    errno = error;
    return -1;
}

static size_t desk_bytes(size_t room_bytes)
{
    return round_up(sizeof(desk) + room_bytes, system_page_size());
}

static desk *map_desk(size_t room_bytes)
{
    desk *self = system_map_table(desk_bytes(room_bytes));
    if (self != NULL)
        self->room_bytes = room_bytes;
    return self;
}

static long own_pid(void)
{
    return raw_syscall(SYS_getpid, 0, 0, 0, 0, 0, 0);
}

/* A forked child counts from 1 again. */
static uint64_t next_number(void)
{
    uint64_t pid = (uint64_t)own_pid();
    uint64_t last = relaxed_load(&destination->numbered);
    uint64_t next = 0;
    do
        next = (last >> 32 == pid ? last : pid << 32) + 1;
    while (!shared_cas(&destination->numbered, &last, next, relaxed, relaxed));
    return next;
}

/* NULL if it is too long. */
static const char *spell_path(desk *self, uint32_t number)
{
    text numbered = text_to_buffer(self->draft, sizeof self->draft);
    for (const char *at = setting_path(OPTION_PROFILE_FILE); *at != '\0'; at++) {
        if (at[0] == '%' && at[1] == 'n') {
            text_unsigned(&numbered, number);
            at++;
        } else {
            text_char(&numbered, *at);
        }
    }
    self->file.path = text_to_buffer(self->file.buffer, sizeof self->file.buffer);
    text_bytes(&self->file.path, destination->folder.buffer, destination->folder.path.length);
    const char *path = exit_file_finish(&self->file, text_string(&numbered));
    return numbered.error == 0 ? path : NULL;
}

/* A link, a pipe or a device is written to, and a plain file is replaced. */
static bool may_replace(const char *path, struct stat *facts)
{
    long result =
        raw_syscall(SYS_newfstatat, AT_FDCWD, (long)path, (long)facts, AT_SYMLINK_NOFOLLOW, 0, 0);
    return result == -ENOENT || (result == 0 && S_ISREG(facts->st_mode));
}

/* Its name is hidden, so that what a kill leaves of it is not taken for a profile. */
static long open_draft(desk *self, const char *path)
{
    const char *slash = strrchr(path, '/');
    long fd = -EEXIST;
    for (unsigned attempt = 0; fd == -EEXIST && attempt < MOST_DRAFTS; attempt++) {
        text draft = text_to_buffer(self->draft, sizeof self->draft);
        text_bytes(&draft, path, slash != NULL ? (size_t)(slash + 1 - path) : 0);
        text_put(&draft, ".nodalloc.part");
        text_signed(&draft, own_pid());
        text_char(&draft, '-');
        text_unsigned(&draft, attempt);
        fd = draft.error == 0 ? exit_file_open(text_string(&draft), O_EXCL) : -ENAMETOOLONG;
    }
    return fd;
}

static int write_and_close(desk *self, long fd)
{
    return syscall_failed(fd)
               ? (int)-fd
               : exit_file_close(fd, profile_write((int)fd, self->room, self->room_bytes));
}

/* Whether a thread that began later has already put its profile where this one would go. */
static bool is_outdated(uint64_t number)
{
    uint64_t latest = relaxed_load(&destination->published);
    return latest >> 32 == number >> 32 && latest > number &&
           strstr(setting_path(OPTION_PROFILE_FILE), "%n") == NULL;
}

/* By way of another name, so that the path always holds one whole profile. */
static int save_to(desk *self, const char *path, uint64_t number)
{
    struct stat old = {0};
    long fd = may_replace(path, &old) ? open_draft(self, path) : -EPERM;
    if (fd == -ENOSPC || fd == -EDQUOT || fd == -ENOMEM)
        return (int)-fd;
    if (!syscall_failed(fd)) {
        if (old.st_mode != 0)
            raw_syscall(SYS_fchmod, fd, old.st_mode & ACCESSPERMS, 0, 0, 0, 0);
        int error = write_and_close(self, fd);
        bool is_wanted = error == 0 && !is_outdated(number);
        if (is_wanted && raw_syscall(SYS_renameat, AT_FDCWD, (long)self->draft, AT_FDCWD,
                                     (long)path, 0, 0) == 0) {
            relaxed_store(&destination->published, number);
            return 0;
        }
        raw_syscall(SYS_unlinkat, AT_FDCWD, (long)self->draft, 0, 0, 0, 0);
        if (!is_wanted)
            return error;
    }
    /* The folder may be closed to us, or the file be a mount point. */
    return write_and_close(self, exit_file_open(path, O_TRUNC));
}

/* One line is enough, however often it fails. */
static void complain(const exit_file *file, int error)
{
    if (!shared_update(exchange, &destination->has_complained, true, relaxed))
        exit_file_complain(file, report_error_fd(), "the profile to NODALLOC_PROFILE_FILE", error);
}

static void save_at(desk *self)
{
    uint64_t number = next_number();
    const char *path = spell_path(self, (uint32_t)number);
    int error = path != NULL ? save_to(self, path, number) : ENAMETOOLONG;
    if (error != 0)
        complain(&self->file, error);
}

static void save(bool is_short)
{
    if (!profile_is_on() && !profile_has_samples())
        return;
    int saved_errno = errno;
    /* Acquire and release: the desk changes hands. */
    desk *reserved = shared_update(exchange, &destination->reserved, NULL, acquire);
    void *spare = is_short ? shared_update(exchange, &destination->spare, NULL, relaxed) : NULL;
    if (spare != NULL)
        system_unmap_unused(spare, SPARE_BYTES);
    desk *self = reserved != NULL ? reserved : map_desk(0);
    if (self != NULL)
        save_at(self);
    else
        complain(&destination->folder, ENOMEM);
    if (reserved != NULL)
        shared_store(&destination->reserved, reserved, release);
    else if (self != NULL)
        system_unmap_unused(self, desk_bytes(0));
    if (spare != NULL)
        relaxed_store(&destination->spare, system_map_table(SPARE_BYTES));
    errno = saved_errno;
}

void profile_file_start(void)
{
    const char *pattern = setting_path(OPTION_PROFILE_FILE);
    if (pattern[0] != '\0')
        destination = system_map_table(round_up(sizeof *destination, system_page_size()));
    if (destination == NULL)
        return;
    exit_file_start(&destination->folder, pattern);
    report_keep_streams();
    uint64_t events = setting(OPTION_PROFILE_AT);
    if ((events & PROFILE_AT_FAILURE) != 0) {
        relaxed_store(&destination->reserved, map_desk(ROOM_BYTES));
        relaxed_store(&destination->spare, system_map_table(SPARE_BYTES));
    }
    triggers_start(events, save);
}

/* The lowest priority that a program may use, so that a static link runs this last too. */
__attribute__((destructor(101))) static void save_at_exit(void)
{
    if (destination != NULL && (setting(OPTION_PROFILE_AT) & PROFILE_AT_EXIT) != 0)
        save(true);
}
