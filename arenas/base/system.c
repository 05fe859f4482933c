#include "arenas/base/system.h"

#include <errno.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>

#include "arenas/base/atomics.h"
#include "arenas/base/ledger.h"
#include "arenas/base/locking.h"
#include "arenas/base/numbers.h"
#include "arenas/base/reserved_pool.h"
#include "topology/base/syscall.h"

/* Older headers lack these. */
enum { ADVICE_COLD = 20, ADVICE_DISCARD_LOCKED = 24, ADVICE_COLLAPSE = 25 };

_Thread_local uint16_t hooked_calls_made;
_Thread_local volatile bool in_hooked_call;

static int begin_hooked_call(void)
{
    in_hooked_call = true;
    return errno;
}

static void end_hooked_call(int saved_errno)
{
    in_hooked_call = false;
    errno = saved_errno;
    hooked_calls_made++;
}

size_t system_page_size(void)
{
    static _Atomic size_t known;
    size_t size = relaxed_load(&known);
    if (size == 0) {
        size = getauxval(AT_PAGESZ);
        relaxed_store(&known, size);
    }
    return size;
}

static char *map_anywhere(void *hint, size_t size)
{
    long result = raw_syscall(SYS_mmap, (long)hint, (long)size, PROT_READ | PROT_WRITE,
                              MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return syscall_failed(result) ? NULL : (char *)result;
}

static void unmap_raw(char *start, size_t size)
{
    if (size != 0)
        raw_syscall(SYS_munmap, (long)start, (long)size, 0, 0, 0, 0);
}

/* Keeps the highest aligned place. The kernel fills the address space downwards, so the next
 * mapping then tends to be aligned as it comes. */
static char *map_and_trim(size_t size, size_t alignment)
{
    size_t slack = alignment - system_page_size();
    char *mapped = size + slack >= size ? map_anywhere(NULL, size + slack) : NULL;
    if (mapped == NULL)
        return NULL;
    size_t before = round_down((uintptr_t)mapped + slack, alignment) - (uintptr_t)mapped;
    unmap_raw(mapped, before);
    unmap_raw(mapped + before + size, slack - before);
    return mapped + before;
}

static void *map_aligned(void *hint, size_t size, size_t alignment)
{
    char *start = map_anywhere(hint, size);
    if (((uintptr_t)start & (alignment - 1)) != 0) {
        unmap_raw(start, size);
        start = map_and_trim(size, alignment);
    }
    if (start != NULL)
        counter_add(&ledger.mapped, size);
    return start;
}

void *system_map(void *hint, size_t size, size_t alignment)
{
    void *start = map_aligned(hint, size, alignment);
    if (!heap_is_secret())
        return start;
    lock_refusal = start != NULL ? (uint8_t)lock_pages(start, size) : 0;
    if (lock_refusal == 0)
        return start;
    system_unmap_unused(start, size);
    return NULL;
}

void *system_map_table(size_t size)
{
    void *table = map_aligned(NULL, size, 1);
    if (table != NULL)
        system_advise_huge(table, size, false);
    return table;
}

void system_unmap_unused(void *start, size_t size)
{
    unmap_raw(start, size);
    counter_subtract(&ledger.mapped, size);
}

bool system_unmap(void *start, size_t size)
{
    /* Beforehand, since the addresses may be another thread's at once. */
    bool is_reserved = reserved_within(start, size);
    if (is_reserved && !reserved_forget(start, size))
        return false;
    int saved_errno = begin_hooked_call();
    bool done = munmap(start, size) == 0;
    end_hooked_call(saved_errno);
    if (done)
        counter_subtract(&ledger.mapped, size);
    else if (is_reserved)
        reserved_remember(start, size);
    return done;
}

void *system_remap(void *start, size_t size, size_t new_size, bool may_move)
{
    int saved_errno = begin_hooked_call();
    void *moved = mremap(start, size, new_size, may_move ? MREMAP_MAYMOVE : 0);
    end_hooked_call(saved_errno);
    if (moved == MAP_FAILED)
        return NULL;
    counter_add(&ledger.mapped, new_size - size);
    return moved;
}

static bool discard_ordinary(void *start, size_t size)
{
    int saved_errno = begin_hooked_call();
    bool done = madvise(start, size, heap_is_secret() ? ADVICE_DISCARD_LOCKED : MADV_DONTNEED) == 0;
    end_hooked_call(saved_errno);
    return done;
}

bool system_discard(void *start, size_t size)
{
    if (!reserved_within(start, size))
        return discard_ordinary(start, size);
    for (char *at = start, *end = at + size; at < end;) {
        size_t ordinary = reserved_extent(at, (size_t)(end - at), false);
        if (ordinary != 0 && !discard_ordinary(at, ordinary))
            return false;
        size_t reserved = reserved_extent(at + ordinary, (size_t)(end - at) - ordinary, true);
        memset(at + ordinary, 0, reserved);
        at += ordinary + reserved;
    }
    return true;
}

void system_advise_huge(void *start, size_t size, bool huge)
{
    if (reserved_within(start, size))
        return;
    raw_syscall(SYS_madvise, (long)start, (long)size, huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE, 0, 0,
                0);
}

void system_split_huge(void *page)
{
    raw_syscall(SYS_madvise, (long)page, (long)system_page_size(), ADVICE_COLD, 0, 0, 0);
}

collapse_result system_collapse(void *start, size_t size)
{
    if (reserved_within(start, size))
        return COLLAPSED;
    long result = raw_syscall(SYS_madvise, (long)start, (long)size, ADVICE_COLLAPSE, 0, 0, 0);
    return result == 0 ? COLLAPSED : result == -EINVAL ? COLLAPSE_UNKNOWN : COLLAPSE_FAILED;
}

/* By a move, because a fixed mapping that is refused may leave a hole. The source is aligned, or it
 * would bring a neighbour's page table along, and with it small pages. */
void system_forget_advice(void *start, size_t size, size_t huge_page)
{
    char *fresh = reserved_within(start, size) ? NULL : map_and_trim(size, huge_page);
    if (fresh != NULL && syscall_failed(raw_syscall(SYS_mremap, (long)fresh, (long)size, (long)size,
                                                    MREMAP_MAYMOVE | MREMAP_FIXED, (long)start, 0)))
        unmap_raw(fresh, size);
}

bool system_discard_table(void *start, size_t size)
{
    return ((uintptr_t)start | size) % system_page_size() == 0 &&
           raw_syscall(SYS_madvise, (long)start, (long)size, MADV_DONTNEED, 0, 0, 0) == 0;
}

bool system_wipe_on_fork(void *start, size_t size)
{
    return raw_syscall(SYS_madvise, (long)start, (long)size, MADV_WIPEONFORK, 0, 0, 0) == 0;
}

/* A resize to the same size changes nothing, and sandboxes allow it where they forbid mincore. */
bool system_is_mapped(const void *address)
{
    long page = (long)system_page_size();
    return raw_syscall(SYS_mremap, (long)address & -page, page, page, 0, 0, 0) != -EFAULT;
}

/* The kernel refuses to grow a range that lies in several of its mappings. */
bool system_is_one_mapping(void *start, size_t size)
{
    size_t page = system_page_size();
    long result = raw_syscall(SYS_mremap, (long)start, (long)size, (long)(size + page), 0, 0, 0);
    if (!syscall_failed(result))
        unmap_raw((char *)start + size, page);
    return !syscall_failed(result) || result == -ENOMEM;
}
