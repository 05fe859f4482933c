#include "src/report/report_stream.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <sys/stat.h>
#include <unistd.h>

#include "topology/base/syscall.h"

enum { NOT_KEPT, KEEPING, KEPT };

/* Above the numbers that scripts name, and below the one that bash keeps for itself. */
enum { OUT_OF_THE_WAY = 200 };

static int copy_descriptor(int fd)
{
    for (int lowest = OUT_OF_THE_WAY; lowest > STDERR_FILENO; lowest /= 2) {
        long copy = raw_syscall(SYS_fcntl, fd, F_DUPFD_CLOEXEC, lowest, 0, 0, 0);
        if (!syscall_failed(copy))
            return (int)copy;
    }
    return -1;
}

static bool identify(int fd, struct stat *file)
{
    return !syscall_failed(raw_syscall(SYS_fstat, fd, (long)file, 0, 0, 0, 0));
}

static bool leads_to_kept_file(const kept_stream *self, int fd)
{
    struct stat file = {0};
    return identify(fd, &file) && file.st_dev == self->device && file.st_ino == self->inode;
}

static bool is_kept(const kept_stream *self)
{
    /* Acquire: pairs with the release in kept_stream_keep. */
    return atomic_load_explicit(&self->state, memory_order_acquire) == KEPT;
}

void kept_stream_keep(kept_stream *self, int fd, bool with_copy)
{
    struct stat file = {0};
    int expected = NOT_KEPT;
    if (!identify(fd, &file) ||
        !atomic_compare_exchange_strong_explicit(&self->state, &expected, KEEPING,
                                                 memory_order_relaxed, memory_order_relaxed))
        return;
    self->original = fd;
    self->copy = with_copy ? copy_descriptor(fd) : -1;
    self->device = file.st_dev;
    self->inode = file.st_ino;
    /* Release: the thread that exits must see the fields above. */
    atomic_store_explicit(&self->state, KEPT, memory_order_release);
}

int kept_stream_fd(const kept_stream *self)
{
    if (!is_kept(self))
        return -1;
    if (leads_to_kept_file(self, self->copy))
        return self->copy;
    return leads_to_kept_file(self, self->original) ? self->original : -1;
}

void kept_stream_drop_copy(kept_stream *self)
{
    if (!is_kept(self))
        return;
    /* The program's own descriptor for the same file can have taken the number, but a plain dup2
     * does not set the flag. */
    if (leads_to_kept_file(self, self->copy) &&
        raw_syscall(SYS_fcntl, self->copy, F_GETFD, 0, 0, 0, 0) == FD_CLOEXEC)
        raw_syscall(SYS_close, self->copy, 0, 0, 0, 0, 0);
    self->copy = -1;
}
