#include "tests/interleavings/kernel.h"

#include <errno.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <time.h>

#include "arenas/pages/page_heap.h"
#include "tests/interleavings/holdings.h"
#include "tests/interleavings/rewind.h"
#include "tests/interleavings/scheduler.h"
#include "topology/base/syscall.h"

enum {
    MOST_MAPPINGS = 512,
    /* The area ends this far into a window of the page map, so a heap that grows has two. */
    BYTES_IN_TOP_WINDOW = 16 << 20,
    AREA_BYTES = 1 << 30,
};

typedef struct {
    char *start, *end;
    bool is_table;
} mapping;

static mapping mappings[MOST_MAPPINGS];
static size_t mapping_count, page_size;
static size_t ration = SIZE_MAX;
static char *area;
static uint64_t now_ms = 1000000;
static void (*removal_hook)(void);

unsigned long __real_getauxval(unsigned long type);
void *__real_system_map_table(size_t size);

void kernel_start(size_t page_bytes)
{
    char *reserved = mmap(NULL, 2 * WINDOW_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    EXPECT(reserved != MAP_FAILED, "the harness has no room for its area");
    area = (char *)round_up((uintptr_t)reserved + AREA_BYTES, WINDOW_BYTES) + BYTES_IN_TOP_WINDOW -
           AREA_BYTES;
    page_size = larger(page_bytes, __real_getauxval(AT_PAGESZ));
    rewind_start(area, AREA_BYTES);
}

void kernel_pass_time(uint64_t milliseconds)
{
    now_ms += milliseconds;
}

void kernel_ration_chunks(size_t bytes)
{
    ration = bytes;
}

void kernel_set_hook(void (*hook)(void))
{
    removal_hook = hook;
}

static size_t overlap(const mapping *self, const char *start, size_t size)
{
    return excess(smaller((uintptr_t)self->end, (uintptr_t)start + size),
                  larger((uintptr_t)self->start, (uintptr_t)start));
}

static size_t mapped_within(const char *start, size_t size)
{
    size_t bytes = 0;
    for (size_t i = 0; i < mapping_count; i++)
        bytes += overlap(&mappings[i], start, size);
    return bytes;
}

bool kernel_is_mapped(const void *start, size_t size)
{
    return mapped_within(start, size) == size;
}

bool kernel_all_is_zero(void)
{
    for (char *start = area; start < area + AREA_BYTES;) {
        mapping table = {area + AREA_BYTES, area + AREA_BYTES, true};
        for (const mapping *each = mappings; each < mappings + mapping_count; each++) {
            if (each->is_table && each->start >= start && each->start < table.start)
                table = *each;
        }
        if (!sparse_is_clear(start, (size_t)(table.start - start)))
            return false;
        start = table.end;
    }
    return true;
}

size_t kernel_mapped_bytes(bool with_tables)
{
    size_t bytes = 0;
    for (size_t i = 0; i < mapping_count; i++) {
        if (with_tables || !mappings[i].is_table)
            bytes += (size_t)(mappings[i].end - mappings[i].start);
    }
    return bytes;
}

size_t kernel_bytes_of_own_mappings(void)
{
    size_t bytes = 0;
    for (const mapping *each = mappings; each < mappings + mapping_count; each++) {
        size_t size = (size_t)(each->end - each->start);
        /* A superblock counts before anyone has written to one of its blocks. */
        if (!each->is_table && page_heaps_look_up(each->start) == ADDRESS_FOREIGN &&
            (page_map_route(each->start) != 0 || !sparse_is_clear(each->start, size)))
            bytes += size;
    }
    return bytes;
}

static void add_mapping(mapping added)
{
    EXPECT(mapping_count < MOST_MAPPINGS, "the mappings grow without bound");
    if (added.start < added.end)
        mappings[mapping_count++] = added;
}

static char *map_at(char *start, size_t size)
{
    EXPECT(sparse_is_clear(start, size), "pages were written after they were unmapped");
    add_mapping((mapping){start, start + size, false});
    return start;
}

static char *map_anywhere(size_t size)
{
    char *start = area + AREA_BYTES - size;
    for (size_t i = 0; i < mapping_count;) {
        bool in_the_way = overlap(&mappings[i], start, size) != 0;
        start = in_the_way ? mappings[i].start - size : start;
        i = in_the_way ? 0 : i + 1;
    }
    EXPECT(start >= area, "the address space grows without bound");
    return map_at(start, size);
}

static void discard(char *start, size_t size)
{
    EXPECT(((uintptr_t)start | size) % page_size == 0, "part of a page is taken away");
    EXPECT(kernel_is_mapped(start, size), "pages are taken away that are not mapped");
    EXPECT(!holdings_overlap(start, size), "the pages of a live block are taken away");
    sparse_clear(start, size);
}

static void unmap(char *start, size_t size)
{
    discard(start, size);
    for (size_t i = mapping_count; i-- > 0;) {
        mapping cut = mappings[i];
        if (overlap(&cut, start, size) == 0)
            continue;
        mappings[i] = mappings[--mapping_count];
        add_mapping((mapping){cut.start, start, cut.is_table});
        add_mapping((mapping){start + size, cut.end, cut.is_table});
    }
}

static void before_removal(void)
{
    if (removal_hook != NULL)
        removal_hook();
    scheduler_step();
}

int __wrap_munmap(void *start, size_t size)
{
    before_removal();
    unmap(start, size);
    scheduler_step();
    return 0;
}

int __wrap_madvise(void *start, size_t size, int advice)
{
    EXPECT(advice == MADV_DONTNEED, "the harness does not know this advice");
    before_removal();
    discard(start, size);
    return 0;
}

void *__wrap_mremap(char *start, size_t size, size_t new_size, int flags)
{
    before_removal();
    char *moved = start;
    if (new_size <= size) {
        unmap(start + new_size, size - new_size);
    } else if (start + new_size <= area + AREA_BYTES &&
               mapped_within(start + size, new_size - size) == 0) {
        map_at(start + size, new_size - size);
    } else if ((flags & MREMAP_MAYMOVE) != 0) {
        moved = map_anywhere(new_size);
        sparse_copy(moved, start, size);
        unmap(start, size);
    } else {
        moved = MAP_FAILED;
    }
    scheduler_step();
    return moved;
}

void *__wrap_system_map_table(size_t size)
{
    char *table = __real_system_map_table(size);
    for (size_t i = 0; i < mapping_count; i++)
        mappings[i].is_table |= mappings[i].start == table;
    return table;
}

unsigned long __wrap_getauxval(unsigned long type)
{
    return type == AT_PAGESZ ? page_size : __real_getauxval(type);
}

long raw_syscall(long number, long a, long b, long c, long d, long e, long f)
{
    switch (number) {
    case SYS_mmap:
        scheduler_step();
        if (b % CHUNK_BYTES == 0 && kernel_mapped_bytes(false) >= ration)
            return -ENOMEM;
        return (long)map_anywhere((size_t)b);
    case SYS_munmap:
        scheduler_step();
        unmap((char *)a, (size_t)b);
        return 0;
    case SYS_madvise: /* the size of pages, or a table's own */
        if (c == MADV_DONTNEED) {
            scheduler_step();
            discard((char *)a, (size_t)b);
        }
        /* Scheduled threads have their state at one address, which would pass for proof that the
         * others are dead if a fork could be ruled out. */
        return c == MADV_WIPEONFORK ? -EINVAL : 0;
    case SYS_mremap: /* only to ask */
        return !kernel_is_mapped((char *)a, (size_t)b) ? -EFAULT : c > b ? -ENOMEM : a;
    case SYS_clock_gettime:
        *(struct timespec *)b =
            (struct timespec){(time_t)(now_ms / 1000), (long)(now_ms % 1000) * 1000000};
        return 0;
    default:
        return kernel_syscall(number, a, b, c, d, e, f);
    }
}
