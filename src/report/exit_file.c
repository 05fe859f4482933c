#include "src/report/exit_file.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>

#include "topology/base/syscall.h"

enum {
    LINE_BYTES = 1024,      /* safe on a signal's stack */
    SHOWN_PATH_BYTES = 200, /* enough to recognise a path in a message */
    FILE_MODE = 0666,
};

void exit_file_start(exit_file *self, const char *pattern)
{
    self->path = text_to_buffer(self->buffer, sizeof self->buffer);
    if (pattern[0] == '/')
        return;
    long length = raw_syscall(SYS_getcwd, (long)self->buffer, (long)self->path.size, 0, 0, 0, 0);
    if (!syscall_failed(length) && self->buffer[0] == '/') {
        self->path.length = strlen(self->buffer);
        if (self->path.length > 1)
            text_char(&self->path, '/');
    }
}

const char *exit_file_finish(exit_file *self, const char *pattern)
{
    for (; *pattern != '\0'; pattern++) {
        if (pattern[0] == '%' && pattern[1] == 'p') {
            text_signed(&self->path, raw_syscall(SYS_getpid, 0, 0, 0, 0, 0, 0));
            pattern++;
        } else {
            text_char(&self->path, *pattern);
        }
    }
    return self->path.error == 0 ? text_string(&self->path) : NULL;
}

long exit_file_open(const char *path, int more_flags)
{
    /* Without O_NONBLOCK, a FIFO that nobody reads would stop the exit for good. */
    int flags = O_WRONLY | O_CREAT | O_CLOEXEC | O_NOCTTY | O_NONBLOCK | more_flags;
    return raw_syscall(SYS_openat, AT_FDCWD, (long)path, flags, FILE_MODE, 0, 0);
}

int exit_file_close(long fd, int error)
{
    long closed = raw_syscall(SYS_close, fd, 0, 0, 0, 0, 0);
    return error == 0 && syscall_failed(closed) ? (int)-closed : error;
}

/* strerror would translate the words, which locks and allocates. NULL for an unknown number. */
static const char *describe_error(int error)
{
#if __GLIBC_PREREQ(2, 32)
    return strerrordesc_np(error);
#else
    return error < _sys_nerr ? _sys_errlist[error] : NULL;
#endif
}

void exit_file_complain(const exit_file *self, int fd, const char *what, int error)
{
    char buffer[LINE_BYTES];
    text line = text_to_fd(fd, buffer, sizeof buffer);
    const char *reason = describe_error(error);
    text_put(&line, "nodalloc: cannot write ");
    text_put(&line, what);
    text_char(&line, ' ');
    text_quoted(&line, self->buffer, self->path.length, SHOWN_PATH_BYTES);
    text_put(&line, ": ");
    text_put(&line, reason != NULL ? reason : "unknown error");
    text_char(&line, '\n');
    text_flush(&line);
}
