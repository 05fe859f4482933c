/* A program asks every aligned entry point for alignments up to 128 MiB, and
 * uses all the room malloc_usable_size reports. Blocks must be aligned, must
 * not overlap, and must be accepted by realloc and free. */
#include "tests/dropin/dropin.h"

enum { NEIGHBOURS = 3, MOST_WRITTEN = 1 << 18 };

static int checks, failures;

static void expect(bool holds, const char *what, size_t alignment, size_t size)
{
    checks++;
    if (!holds && failures++ == 0)
        printf("first failure: %s(%zu, %zu)\n", what, alignment, size);
}

static void *by_posix_memalign(size_t alignment, size_t size)
{
    void *block = NULL;
    return posix_memalign(&block, alignment, size) == 0 ? block : NULL;
}

static void *by_malloc(size_t alignment, size_t size)
{
    (void)alignment;
    return malloc(size);
}

static void *by_valloc(size_t alignment, size_t size)
{
    (void)alignment;
    return valloc(size);
}

static void *by_pvalloc(size_t alignment, size_t size)
{
    (void)alignment;
    return pvalloc(size);
}

static void try(const char *what, void *(*allocate)(size_t, size_t), size_t alignment, size_t size)
{
    char *blocks[NEIGHBOURS];
    size_t room[NEIGHBOURS];
    for (int i = 0; i < NEIGHBOURS; i++) {
        blocks[i] = allocate(alignment, size);
        room[i] = blocks[i] != NULL ? malloc_usable_size(blocks[i]) : 0;
        expect(room[i] >= size && (uintptr_t)blocks[i] % alignment == 0, what, alignment, size);
        if (room[i] > MOST_WRITTEN) {
            blocks[i][room[i] - 1] = 1;
            room[i] = MOST_WRITTEN;
        }
        if (room[i] > 0)
            memset(blocks[i], i + 1, room[i]);
    }
    for (int i = 0; i < NEIGHBOURS; i++) {
        char *moved = realloc(blocks[i], room[i] + 1000);
        expect(moved != NULL && filled(moved, i + 1, room[i]), "realloc", alignment, size);
        free(moved);
    }
}

int main(void)
{
    static const size_t sizes[] = {1, 24, 100, 4097, 70000};
    static const size_t invalid[] = {0, 2, 24, 1000};
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    for (size_t size = 16; size < 2100; size += 8)
        try("malloc", by_malloc, 16, size);
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        for (size_t alignment = 8; alignment <= 128 * MIB; alignment *= 2) {
            try("posix_memalign", by_posix_memalign, alignment, sizes[i]);
            try("aligned_alloc", aligned_alloc, alignment, sizes[i]);
            try("memalign", memalign, alignment, sizes[i]);
        }
        try("valloc", by_valloc, page, sizes[i]);
        try("pvalloc", by_pvalloc, page, sizes[i]);
    }
    for (size_t i = 0; i < COUNT_OF(invalid); i++) {
        void *out = &page;
        bool refused = posix_memalign(&out, invalid[i], 8) == EINVAL && out == &page;
        expect(refused, "EINVAL from posix_memalign", invalid[i], 8);
    }
    expect(malloc_usable_size(NULL) == 0, "malloc_usable_size", 0, 0);
    return verdict(failures == 0, "%d of %d checks failed", failures, checks);
}
