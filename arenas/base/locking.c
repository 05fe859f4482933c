#include "arenas/base/locking.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>

#include "arenas/base/system.h"
#include "topology/base/syscall.h"

_Thread_local uint8_t lock_refusal;

int lock_pages(void *start, size_t size)
{
    long result = raw_syscall(SYS_mlock2, (long)start, (long)size, MLOCK_ONFAULT, 0, 0, 0);
    if (result == -ENOSYS) /* as under Valgrind and qemu-user */
        result = raw_syscall(SYS_mlock, (long)start, (long)size, 0, 0, 0, 0);
    if (result == 0)
        result = raw_syscall(SYS_madvise, (long)start, (long)size, MADV_DONTDUMP, 0, 0, 0);
    return (int)-result;
}

/* Not by memcmp, which would leave what it read in vector registers, and so in a core dump. */
static bool page_is_blank(const char *page)
{
    typedef uint64_t __attribute__((may_alias)) any_word;
    const volatile any_word *word = (const volatile any_word *)(const void *)page;
    for (size_t i = 0; i < SMALLEST_PAGE / sizeof *word; i++) {
        if (word[i] != 0)
            return false;
    }
    return true;
}

void wipe(void *start, size_t size)
{
    for (char *at = start, *end = at + size; at < end;) {
        size_t part = smaller((size_t)(end - at), SMALLEST_PAGE - (uintptr_t)at % SMALLEST_PAGE);
        if (part < SMALLEST_PAGE || !page_is_blank(at))
            memset(at, 0, part);
        at += part;
    }
    __asm__ volatile("" : : "r"(start) : "memory");
}
