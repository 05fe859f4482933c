/* A program that is linked with no other allocator, and uses one's calls if it finds them. It is
 * also built with a malloc of its own.
 *
 * usage: probes [plugin PLUGIN | tcmalloc LIBRARY]      The plugin is linked with mimalloc. */
#include "tests/switch/blocks.h"

#define PROBED __attribute__((weak))

PROBED void *mallocx(size_t size, int flags);
PROBED void *rallocx(void *block, size_t size, int flags);
PROBED size_t xallocx(void *block, size_t size, size_t extra, int flags);
PROBED size_t sallocx(const void *block, int flags);
PROBED void sdallocx(void *block, size_t size, int flags);
PROBED size_t nallocx(size_t size, int flags);
PROBED int mallctl(const char *name, void *old, size_t *old_size, void *new, size_t new_size);
PROBED void *tc_malloc(size_t size);
PROBED void tc_free_sized(void *block, size_t size);
PROBED size_t MallocExtension_GetAllocatedSize(const void *block);
PROBED void *mi_zalloc_aligned(size_t size, size_t alignment);
PROBED void *mi_realloc(void *block, size_t size);
PROBED void *mi_malloc_aligned_at(size_t size, size_t alignment, size_t offset);
PROBED void mi_free(void *block);
PROBED void *reallocf(void *block, size_t size);
PROBED size_t malloc_size(const void *block);
PROBED void free_sized(void *block, size_t size);
PROBED void free_aligned_sized(void *block, size_t alignment, size_t size);

enum { ALIGNED_TO_256 = 8, ZERO = 0x40 };

static void jemallocs_calls_work(size_t size)
{
    char *block = new_filled(size, 1);
    REQUIRE(nallocx(size, 0) >= size && nallocx(size, 0) <= malloc_usable_size(block));
    REQUIRE(sallocx(block, 0) == malloc_usable_size(block) && xallocx(block, size, 0, 0) >= size);
    size_t before = sallocx(block, 0);
    block = rallocx(block, before + 100, ALIGNED_TO_256 | ZERO);
    REQUIRE(is_aligned(block, 256) && filled(block, 1, size) && filled(block + before, 0, 100));
    free(rallocx(block, size, 0));
    free(mallocx(size, 0));
    sdallocx(malloc(size), size, 0);
}

static void tcmallocs_calls_work(size_t size)
{
    void *block = malloc(size);
    REQUIRE(MallocExtension_GetAllocatedSize(block) == malloc_usable_size(block));
    tc_free_sized(block, size);
    free(tc_malloc(size));
}

static void mimallocs_calls_work(size_t size)
{
    void *block = mi_zalloc_aligned(size, 256);
    REQUIRE(is_aligned(block, 256) && filled(block, 0, size));
    free(block);
    mi_free(mi_realloc(malloc(size), 2 * size));
    block = mi_malloc_aligned_at(size, 256, 512);
    REQUIRE(is_aligned(block, 256));
    free(block);
}

static void bsd_calls_work(size_t size)
{
    void *block = reallocf(malloc(1), size);
    REQUIRE(malloc_size(block) >= size && reallocf(block, (size_t)1 << 62) == NULL);
}

/* GLib calls these wherever it finds them. */
static void sized_frees_work(size_t size)
{
    free_sized(malloc(size), size);
    free_aligned_sized(aligned_alloc(256, size), 256, size);
}

/* MariaDB prints this without looking at the result. */
static void the_version_is_a_string(void)
{
    const char *version = NULL;
    mallctl("version", &version, &(size_t){sizeof version}, NULL, 0);
    REQUIRE(version != NULL && strstr(version, "nodalloc") != NULL);
}

static void a_plugin_can_come_and_go(const char *path)
{
    for (int round = 0; round < 3; round++) {
        void *plugin = dlopen(path, RTLD_NOW);
        REQUIRE(plugin != NULL);
        void *(*exchange)(void *, void *) = dlsym(plugin, "exchange_blocks");
        free(exchange(malloc(100), malloc(100)));
        REQUIRE(dlclose(plugin) == 0);
    }
}

/* As Python's ctypes would. The library then has a heap of its own. */
static void tcmalloc_works_by_its_handle(const char *path)
{
    if (getenv("CALL_FIRST") != NULL)
        tcmallocs_calls_work(1);
    void *library = dlopen(path, RTLD_NOW);
    REQUIRE(library != NULL);
    void *(*allocate)(size_t) = dlsym(library, "tc_malloc");
    void (*release)(void *) = dlsym(library, "tc_free");
    release(memset(allocate(100), 1, 100));
}

int main(int argc, char **argv)
{
    REQUIRE((sdallocx != NULL) == under_nodalloc());
    REQUIRE(dlsym(RTLD_DEFAULT, "mi_heap_new") == NULL);
    if (!under_nodalloc())
        return 0;
    if (argc == 3) {
        (strcmp(argv[1], "plugin") == 0 ? a_plugin_can_come_and_go
                                        : tcmalloc_works_by_its_handle)(argv[2]);
        return 0;
    }
    FOR_EACH_SIZE(size)
    {
        jemallocs_calls_work(size);
        tcmallocs_calls_work(size);
        mimallocs_calls_work(size);
        bsd_calls_work(size);
        sized_frees_work(size);
    }
    the_version_is_a_string();
}
