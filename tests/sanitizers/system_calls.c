/* Shows the sanitizers what the kernel does for the allocator, and makes the clock run fast. */
#include <errno.h>
#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/mman.h>

#include "topology/base/syscall.h"

enum { MS_PER_READING = 3 };

void *__real_mremap(void *start, size_t size, size_t new_size, int flags, ...);

/* The sanitizers intercept these two, to keep their own ranges and to forget the old contents. */
long raw_syscall(long number, long a, long b, long c, long d, long e, long f)
{
    if (number != SYS_mmap && number != SYS_munmap)
        return kernel_syscall(number, a, b, c, d, e, f);
    int saved_errno = errno;
    long result = number == SYS_mmap ? (long)mmap((void *)a, (size_t)b, (int)c, (int)d, (int)e, f)
                                     : munmap((void *)a, (size_t)b);
    result = result == -1 ? -errno : result;
    errno = saved_errno;
    return result;
}

/* ThreadSanitizer does not intercept mremap, so it misses that the kernel orders the call which
 * gives addresses up before the one which gets them. */
void *__wrap_mremap(void *start, size_t size, size_t new_size, int flags)
{
    static atomic_uint address_space;
    atomic_fetch_add_explicit(&address_space, 1, memory_order_release);
    void *moved = __real_mremap(start, size, new_size, flags);
    atomic_fetch_add_explicit(&address_space, 1, memory_order_acquire);
    return moved;
}

/* So that collections, upkeep and purges come often, however slow or fast the machine is. Relaxed:
 * the test must add no order of its own. */
uint64_t __wrap_clock_now(void)
{
    static _Atomic uint64_t now = 1;
    return atomic_fetch_add_explicit(&now, MS_PER_READING, memory_order_relaxed);
}
