#include "arenas/base/reserved_pool.h"

#include <string.h>
#include <sys/mman.h>
#include <time.h>

#include "arenas/base/ledger.h"
#include "arenas/base/system.h"
#include "topology/base/syscall.h"

#define MAPPED_ADDRESSES ((uintptr_t)1 << 48) /* the kernel maps higher only when asked to */
#define MAP_BYTES (MAPPED_ADDRESSES / RESERVED_GRAIN / 8)
#define NO_POOL SIZE_MAX

enum { LARGEST_PAGE_BYTES = 1 << 30 }; /* a larger one would not fit a region */

_Atomic(_Atomic uint64_t *) reserved_map;

static char *map_huge(void *hint, size_t size, int flags)
{
    long result = raw_syscall(SYS_mmap, (long)hint, (long)size, PROT_READ | PROT_WRITE,
                              MAP_PRIVATE | MAP_ANONYMOUS | MAP_HUGETLB | flags, -1, 0);
    return syscall_failed(result) ? NULL : (char *)result;
}

static bool unmap_huge(char *start, size_t size)
{
    return raw_syscall(SYS_munmap, (long)start, (long)size, 0, 0, 0, 0) == 0;
}

/* The option may be set long after start-up, when no file may be opened. But the kernel rounds a
 * mapping up to one page, and refuses to unmap less. */
size_t reserved_page_bytes(void)
{
    static _Atomic size_t known;
    size_t size = relaxed_load(&known);
    if (size == 0) {
        char *trial = map_huge(NULL, 1, MAP_NORESERVE);
        for (size = system_page_size(); trial != NULL && size != 0 && !unmap_huge(trial, size);)
            size *= 2;
        bool is_usable = trial != NULL && size != 0 && size <= LARGEST_PAGE_BYTES;
        size = is_usable ? larger(size, RESERVED_GRAIN) : NO_POOL;
        relaxed_store(&known, size);
    }
    return size != NO_POOL ? size : 0;
}

/* Acquire and release: the map is published with its mapping. */
static _Atomic uint64_t *ensure_map(void)
{
    _Atomic uint64_t *present = shared_load(&reserved_map, acquire);
    _Atomic uint64_t *created = present == NULL ? system_map_table(MAP_BYTES) : NULL;
    if (created == NULL)
        return present;
    if (shared_cas(&reserved_map, &present, created, acq_rel, acquire))
        return created;
    system_unmap_unused((void *)created, MAP_BYTES);
    return present;
}

static void mark(const char *start, size_t size, bool is_reserved)
{
    _Atomic uint64_t *map = relaxed_load(&reserved_map);
    for (size_t grain = (uintptr_t)start / RESERVED_GRAIN, left = size / RESERVED_GRAIN; left > 0;
         grain++, left--) {
        uint64_t bit = UINT64_C(1) << grain % 64;
        if (is_reserved)
            shared_update(fetch_or, &map[grain / 64], bit, relaxed);
        else
            shared_update(fetch_and, &map[grain / 64], ~bit, relaxed);
    }
    counter_add(&ledger.reserved, is_reserved ? size : 0 - size);
}

size_t reserved_extent(const void *start, size_t size, bool is_reserved)
{
    _Atomic uint64_t *map = relaxed_load(&reserved_map);
    uintptr_t at = (uintptr_t)start;
    for (; at < (uintptr_t)start + size; at = round_down(at, RESERVED_GRAIN) + RESERVED_GRAIN) {
        size_t grain = at / RESERVED_GRAIN;
        bool is_marked = map != NULL && at < MAPPED_ADDRESSES &&
                         (relaxed_load(&map[grain / 64]) >> grain % 64 & 1) != 0;
        if (is_marked != is_reserved)
            break;
    }
    return smaller(at - (uintptr_t)start, size);
}

/* Any call that writes to the page will do. Sandboxes allow this one, and all kernels have it. */
static bool fault_in(char *page)
{
    if (raw_syscall(SYS_clock_gettime, CLOCK_MONOTONIC, (long)page, 0, 0, 0, 0) != 0)
        return false;
    memset(page, 0, sizeof(struct timespec));
    return true;
}

/* The pool is charged at mmap, for the whole machine, and the node is chosen at the fault. The
 * charge also makes this process the pages' owner, whose writes after a fork cannot fail. */
char *reserved_take(void *hint, size_t *size, placement_policy how, int node)
{
    size_t page = reserved_page_bytes();
    char *start = ensure_map() != NULL ? map_huge(hint, *size, 0) : NULL;
    if (start == NULL)
        return NULL;
    bool fits_map = (uintptr_t)start % page == 0 && (uintptr_t)start + *size <= MAPPED_ADDRESSES;
    bool is_pinned = false;
    size_t ready = 0;
    for (; fits_map && ready < *size; ready += page) {
        if (ready == 0 || placement_kind(how) == PLACE_INTERLEAVE)
            is_pinned |= placement_pin(start, *size, how, node, (uintptr_t)(start + ready) / page);
        if (!fault_in(start + ready))
            break;
    }
    if (ready != *size)
        unmap_huge(start + ready, *size - ready);
    /* The copies that a fork calls for may then come from any node's pool. */
    if (is_pinned && ready != 0)
        placement_unpin(start, ready);
    mark(start, ready, true);
    counter_add(&ledger.mapped, ready);
    *size = ready;
    return start;
}

bool reserved_forget(void *start, size_t size)
{
    if ((((uintptr_t)start | size) & (reserved_page_bytes() - 1)) != 0 ||
        reserved_extent(start, size, true) != size)
        return false;
    mark(start, size, false);
    return true;
}

void reserved_remember(void *start, size_t size)
{
    mark(start, size, true);
}
