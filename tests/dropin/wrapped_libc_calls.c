/* A tracing layer wraps open, read, mmap and clock_gettime and allocates a
 * record in each wrapper. An allocator that calls these while starting up or
 * growing is re-entered, and must not hang or recurse without end. Unless GUARDED, the wrappers do
 * nothing to stop a recursion themselves. */
#include <sys/syscall.h>
#include <time.h>

#include "tests/dropin/dropin.h"

enum { PATIENCE_SECONDS = 10 };

/* Volatile, because malloc is declared never to call back into this file. */
static volatile bool tracing;
static _Thread_local volatile bool inside;

static void record(void)
{
    if (!tracing || inside)
        return;
    inside = GUARDED;
    free(calloc(1, 48));
    inside = false;
}

int open(const char *path, int flags, ...)
{
    va_list arguments;
    va_start(arguments, flags);
    int mode = flags & O_CREAT ? va_arg(arguments, int) : 0;
    va_end(arguments);
    record();
    return (int)syscall(SYS_openat, AT_FDCWD, path, flags, mode);
}

ssize_t read(int fd, void *buffer, size_t size)
{
    record();
    return syscall(SYS_read, fd, buffer, size);
}

void *mmap(void *start, size_t size, int protection, int flags, int fd, off_t offset)
{
    record();
    return (void *)syscall(SYS_mmap, start, size, protection, flags, fd, offset);
}

int clock_gettime(clockid_t clock, struct timespec *time)
{
    record();
    return (int)syscall(SYS_clock_gettime, clock, time);
}

BEFORE_CONSTRUCTORS(start_tracing)
{
    alarm(PATIENCE_SECONDS);
    tracing = true;
}

int main(void)
{
    for (size_t size = 16; size <= 64 * MIB; size *= 2) {
        char *block = malloc(size);
        REQUIRE(block != NULL);
        block[size - 1] = 1;
        free(block);
    }
    return verdict(true, "started and grew under the wrappers");
}
