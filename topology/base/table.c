#include "topology/base/table.h"

#include <stdalign.h>
#include <stdatomic.h>
#include <stdint.h>
#include <sys/mman.h>

#include "topology/base/syscall.h"

/* The first tables lie among the library's variables, which saves each a system call and a page
 * fault. This holds those of a machine with one node and 64 CPUs. Its room is never reused. */
enum { FIRST_TABLES_BYTES = 1536 };

static alignas(max_align_t) char first_tables[FIRST_TABLES_BYTES];

void *table_map(size_t size)
{
    long result = raw_syscall(SYS_mmap, 0, (long)size, PROT_READ | PROT_WRITE,
                              MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return syscall_failed(result) ? NULL : (void *)result;
}

void *table_new(size_t size)
{
    static _Atomic size_t used;
    size_t aligned = (size + alignof(max_align_t) - 1) & -alignof(max_align_t);
    size_t start = atomic_fetch_add_explicit(&used, aligned, memory_order_relaxed);
    return start + aligned <= sizeof first_tables ? first_tables + start : table_map(size);
}

void table_free(void *table, size_t size)
{
    if ((uintptr_t)table - (uintptr_t)first_tables >= sizeof first_tables)
        raw_syscall(SYS_munmap, (long)table, (long)size, 0, 0, 0, 0);
}
