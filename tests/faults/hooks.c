#include "tests/faults/hooks.h"

#include <errno.h>
#include <stddef.h>
#include <sys/mman.h>

system_call_hook *volatile on_system_call;
step_hook *volatile on_step;

/* In parentheses, since a build without that hook has a macro of this name. */
void(atomic_step)(const volatile void *address, step_kind kind)
{
    static _Thread_local bool inside;
    step_hook *hook = on_step;
    if (hook == NULL || inside)
        return;
    inside = true;
    hook(address, kind);
    inside = false;
}

long raw_syscall(long number, long a, long b, long c, long d, long e, long f)
{
    system_call_hook *hook = on_system_call;
    int error = hook != NULL ? hook(number, a, b, c) : 0;
    return error != 0 ? -error : kernel_syscall(number, a, b, c, d, e, f);
}

static long as_the_c_library(long result)
{
    if (!syscall_failed(result))
        return result;
    errno = (int)-result;
    return -1;
}

int munmap(void *start, size_t size)
{
    return (int)as_the_c_library(raw_syscall(SYS_munmap, (long)start, (long)size, 0, 0, 0, 0));
}

int madvise(void *start, size_t size, int advice)
{
    return (int)as_the_c_library(
        raw_syscall(SYS_madvise, (long)start, (long)size, advice, 0, 0, 0));
}

/* The allocator never names the new address. */
void *mremap(void *start, size_t size, size_t new_size, int flags, ...)
{
    return (void *)as_the_c_library(
        raw_syscall(SYS_mremap, (long)start, (long)size, (long)new_size, flags, 0, 0));
}
