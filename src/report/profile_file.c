#include "src/report/profile_file.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "arenas/base/system.h"
#include "src/nodalloc.h"
#include "src/options/settings.h"
#include "src/profile/profile.h"
#include "src/profile/writer.h"
#include "src/report/exit_file.h"
#include "src/report/report.h"
#include "topology/base/syscall.h"

/* Mapped only if there is a file, so that other processes' data stays on as few pages. */
static struct {
    exit_file file;
    char draft[PATH_MAX];
} * destination;

EXPORT int nodalloc_write_profile(int fd)
{
    int error = !profile_is_on() ? ENOTSUP : fd < 0 ? EBADF : profile_write(fd);
    if (error == 0)
        return 0;
    errno = error;
    return -1;
}

void profile_file_start(void)
{
    const char *pattern = setting_path(OPTION_PROFILE_FILE);
    if (pattern[0] != '\0')
        destination = system_map_table(round_up(sizeof *destination, system_page_size()));
    if (destination == NULL)
        return;
    exit_file_start(&destination->file, pattern);
    report_keep_streams();
}

/* A link, a pipe or a device is written to, and a plain file is replaced. */
static bool may_replace(const char *path, struct stat *facts)
{
    long result =
        raw_syscall(SYS_newfstatat, AT_FDCWD, (long)path, (long)facts, AT_SYMLINK_NOFOLLOW, 0, 0);
    return result == -ENOENT || (result == 0 && S_ISREG(facts->st_mode));
}

static int write_and_close(long fd)
{
    return syscall_failed(fd) ? (int)-fd : exit_file_close(fd, profile_write((int)fd));
}

/* By way of another name, so that processes that share the path leave one whole profile. */
static int save(const char *path)
{
    text draft = text_to_buffer(destination->draft, sizeof destination->draft);
    text_put(&draft, path);
    text_put(&draft, ".part");
    text_signed(&draft, raw_syscall(SYS_getpid, 0, 0, 0, 0, 0, 0));
    struct stat old = {0};
    long fd = draft.error == 0 && may_replace(path, &old)
                  ? exit_file_open(text_string(&draft), O_EXCL)
                  : -1;
    if (!syscall_failed(fd)) {
        if (old.st_mode != 0)
            raw_syscall(SYS_fchmod, fd, old.st_mode & ACCESSPERMS, 0, 0, 0, 0);
        int error = write_and_close(fd);
        if (error == 0 && raw_syscall(SYS_renameat, AT_FDCWD, (long)draft.buffer, AT_FDCWD,
                                      (long)path, 0, 0) == 0)
            return 0;
        raw_syscall(SYS_unlinkat, AT_FDCWD, (long)draft.buffer, 0, 0, 0, 0);
        if (error != 0)
            return error;
    }
    /* The folder may be closed to us, or the file be a mount point. */
    return write_and_close(exit_file_open(path, O_TRUNC));
}

/* The lowest priority that a program may use, so that a static link runs this last too. */
__attribute__((destructor(101))) static void save_at_exit(void)
{
    if (destination == NULL || !(profile_is_on() || profile_has_samples()))
        return;
    const char *path = exit_file_finish(&destination->file, setting_path(OPTION_PROFILE_FILE));
    int error = path != NULL ? save(path) : ENAMETOOLONG;
    if (error != 0)
        exit_file_complain(&destination->file, report_error_fd(),
                           "the profile to NODALLOC_PROFILE_FILE", error);
}
