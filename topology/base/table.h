/* Zeroed memory for the tables of this folder, which exist before the heap that they describe. */
#pragma once

#include <stddef.h>
#include <sys/mman.h>

#include "topology/base/syscall.h"

static inline void *table_map(size_t size)
{
    long result = raw_syscall(SYS_mmap, 0, (long)size, PROT_READ | PROT_WRITE,
                              MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return syscall_failed(result) ? NULL : (void *)result;
}

static inline void table_unmap(void *table, size_t size)
{
    raw_syscall(SYS_munmap, (long)table, (long)size, 0, 0, 0, 0);
}
