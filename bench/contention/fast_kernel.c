#include "bench/contention/fast_kernel.h"

#include <stdbool.h>
#include <stdlib.h>
#include <time.h>

#include "topology/base/syscall.h"

enum { MS_PER_SECOND = 1000, NS_PER_MS = 1000000, GRAIN_BYTES = 4096, SIZE_COUNT = 2048 };

typedef struct kept_mapping {
    struct kept_mapping *next;
    void *start;
} kept_mapping;

uint64_t kernel_now_ms;

static kept_mapping *kept[SIZE_COUNT];
static bool needs_zeros;

int __real_munmap(void *start, size_t size);
int __wrap_munmap(void *start, size_t size);
void *__real_system_map_table(size_t size);
void *__wrap_system_map_table(size_t size);

int __wrap_munmap(void *start, size_t size)
{
    kept_mapping *added = size / GRAIN_BYTES < SIZE_COUNT ? malloc(sizeof *added) : NULL;
    if (added == NULL)
        return __real_munmap(start, size);
    *added = (kept_mapping){kept[size / GRAIN_BYTES], start};
    kept[size / GRAIN_BYTES] = added;
    return 0;
}

/* No work calls calloc, so only tables depend on what fresh pages hold. */
void *__wrap_system_map_table(size_t size)
{
    needs_zeros = true;
    void *table = __real_system_map_table(size);
    needs_zeros = false;
    return table;
}

static void *reuse(size_t size)
{
    kept_mapping *first = size / GRAIN_BYTES < SIZE_COUNT ? kept[size / GRAIN_BYTES] : NULL;
    if (first == NULL || needs_zeros)
        return NULL;
    void *start = first->start;
    kept[size / GRAIN_BYTES] = first->next;
    free(first);
    return start;
}

long raw_syscall(long number, long a, long b, long c, long d, long e, long f)
{
    if (number == SYS_clock_gettime) {
        *(struct timespec *)b =
            (struct timespec){(time_t)(kernel_now_ms / MS_PER_SECOND),
                              (long)(kernel_now_ms % MS_PER_SECOND) * NS_PER_MS};
        return 0;
    }
    void *reused = number == SYS_mmap ? reuse((size_t)b) : NULL;
    return reused != NULL ? (long)reused : kernel_syscall(number, a, b, c, d, e, f);
}
