#include "topology/kernel/kernel_file.h"

#include <fcntl.h>
#include <string.h>

#include "topology/base/syscall.h"

static long open_file(const char *path)
{
    return raw_syscall(SYS_openat, AT_FDCWD, (long)path, O_RDONLY | O_CLOEXEC, 0, 0, 0);
}

/* A failure counts as the end of the file. */
static size_t read_some(long file, char *buffer, size_t size)
{
    long length = raw_syscall(SYS_read, file, (long)buffer, (long)size, 0, 0, 0);
    return length > 0 ? (size_t)length : 0;
}

static void close_file(long file)
{
    raw_syscall(SYS_close, file, 0, 0, 0, 0, 0);
}

bool kernel_file_read(const char *path, char *buffer, size_t size)
{
    long file = open_file(path);
    if (syscall_failed(file))
        return false;
    size_t length = read_some(file, buffer, size - 1);
    close_file(file);
    buffer[length] = '\0';
    return length != 0;
}

void kernel_file_visit_lines(const char *path, line_visitor *visit, void *context)
{
    long file = open_file(path);
    if (syscall_failed(file))
        return;
    char buffer[KERNEL_FILE_SIZE] = {0};
    size_t held = 0; /* the beginning of a line, from earlier reads */
    bool too_long = false;
    for (size_t length = 0; (length = read_some(file, buffer + held, sizeof buffer - held)) != 0;) {
        char *line = buffer;
        char *end = buffer + held + length;
        for (char *newline = NULL; (newline = memchr(line, '\n', (size_t)(end - line))) != NULL;) {
            *newline = '\0';
            if (!too_long)
                visit(line, context);
            too_long = false;
            line = newline + 1;
        }
        held = (size_t)(end - line);
        if (held == sizeof buffer) {
            too_long = true;
            held = 0;
        }
        memmove(buffer, line, held);
    }
    close_file(file);
}
