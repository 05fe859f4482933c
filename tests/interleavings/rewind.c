#include "tests/interleavings/rewind.h"

#include <sys/mman.h>

#include "tests/support/support.h"

enum { MOST_PAGES = 1 << 15 };

extern char __data_start[], _end[];

typedef struct {
    char *start;
    size_t size;
} range;

LASTING range covered[2];
LASTING size_t page_size, page_count;
LASTING char **pages;
LASTING char *copies;

static bool lies_in(const char *address, const char *start, size_t size)
{
    return (uintptr_t)address - (uintptr_t)start < size;
}

static char *page_of(const char *address)
{
    return (char *)((uintptr_t)address & ~(page_size - 1));
}

void rewind_start(char *area, size_t size)
{
    page_size = (size_t)sysconf(_SC_PAGESIZE);
    pages = calloc(MOST_PAGES, sizeof *pages);
    copies = calloc(MOST_PAGES, page_size);
    REQUIRE(pages != NULL && copies != NULL);
    char *statics = page_of(__data_start);
    covered[0] = (range){area, size};
    covered[1] = (range){statics, (uintptr_t)page_of(_end + page_size - 1) - (uintptr_t)statics};
    for (size_t i = 0; i < COUNT_OF(covered); i++)
        REQUIRE(mprotect(covered[i].start, covered[i].size, PROT_READ) == 0);
}

bool rewind_track(void *address)
{
    if (!lies_in(address, covered[0].start, covered[0].size) &&
        !lies_in(address, covered[1].start, covered[1].size))
        return false;
    REQUIRE(page_count < MOST_PAGES);
    char *page = page_of(address);
    memcpy(copies + page_count * page_size, page, page_size);
    pages[page_count++] = page;
    REQUIRE(mprotect(page, page_size, PROT_READ | PROT_WRITE) == 0);
    return true;
}

void rewind_mark(void)
{
    for (size_t i = 0; i < page_count; i++)
        memcpy(copies + i * page_size, pages[i], page_size);
}

void rewind_to_mark(void)
{
    for (size_t i = 0; i < page_count; i++)
        memcpy(pages[i], copies + i * page_size, page_size);
}

void sparse_clear(char *start, size_t size)
{
    for (size_t i = 0; i < page_count; i++) {
        if (lies_in(pages[i], start, size))
            memset(pages[i], 0, page_size);
    }
}

void sparse_copy(char *to, const char *from, size_t size)
{
    for (size_t i = 0; i < page_count; i++) {
        if (lies_in(pages[i], from, size) && !filled(pages[i], 0, page_size))
            memcpy(to + (pages[i] - from), pages[i], page_size);
    }
}

bool sparse_is_clear(const char *start, size_t size)
{
    for (size_t i = 0; i < page_count; i++) {
        if (lies_in(pages[i], start, size) && !filled(pages[i], 0, page_size))
            return false;
    }
    return true;
}
