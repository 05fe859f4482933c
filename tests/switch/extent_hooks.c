/* Arenas with extent hooks, as folly, RocksDB and Traffic Server make them. */
#include <jemalloc/jemalloc.h>
#include <sys/mman.h>

#include "tests/switch/blocks.h"

static extent_hooks_t hooks, *usual;
static struct {
    char *start, *end;
} extents[4096];
static size_t extent_count;

static void *note_extent(extent_hooks_t *self, void *at, size_t size, size_t alignment, bool *zero,
                         bool *commit, unsigned arena)
{
    (void)self;
    char *start = usual->alloc(usual, at, size, alignment, zero, commit, arena);
    REQUIRE(start != NULL && extent_count < COUNT_OF(extents));
    extents[extent_count].start = start;
    extents[extent_count++].end = start + size;
    return start;
}

static bool came_through_hook(const char *block)
{
    for (size_t i = 0; i < extent_count; i++) {
        if (block >= extents[i].start && block < extents[i].end)
            return true;
    }
    return false;
}

static int control(const char *before, unsigned arena, const char *after, void *old_value,
                   void *new_value, size_t size)
{
    char name[64];
    snprintf(name, sizeof name, "%s.%u.%s", before, arena, after);
    return mallctl(name, old_value, old_value != NULL ? &size : NULL, new_value,
                   new_value != NULL ? size : 0);
}

static unsigned create(const char *name, extent_hooks_t *given)
{
    unsigned number = 0;
    REQUIRE(mallctl(name, &number, &(size_t){sizeof number}, given != NULL ? &given : NULL,
                    given != NULL ? sizeof(void *) : 0) == 0);
    return number;
}

static void set_hooks_by_mib(unsigned arena)
{
    size_t mib[3];
    size_t length = COUNT_OF(mib);
    extent_hooks_t *mine = &hooks;
    REQUIRE(mallctlnametomib("arena.0.extent_hooks", mib, &length) == 0);
    mib[1] = arena;
    REQUIRE(mallctlbymib(mib, length, NULL, NULL, &mine, sizeof(void *)) == 0);
}

static void use_arena(unsigned arena)
{
    unsigned cache = create("tcache.create", NULL);
    int flags = MALLOCX_ARENA(arena) | MALLOCX_TCACHE(cache);
    FOR_EACH_SIZE(size)
    {
        char *block = fill(mallocx(size, flags), 1);
        REQUIRE(came_through_hook(block) && sallocx(block, flags) >= nallocx(size, flags));
        REQUIRE(xallocx(block, size, 0, flags) >= size);
        block = rallocx(block, 2 * size + 64, flags | MALLOCX_ZERO);
        REQUIRE(came_through_hook(block) && filled(block, 1, size));
        sdallocx(block, 2 * size + 64, flags);
        block =
            rallocx(new_filled(size, 2), 2 * size + 64, MALLOCX_ARENA(arena) | MALLOCX_TCACHE_NONE);
        /* jemalloc may grow its own block where it is. */
        REQUIRE((came_through_hook(block) || !under_nodalloc()) && filled(block, 2, size));
        dallocx(block, flags);
    }
    REQUIRE(mallctl("tcache.destroy", NULL, NULL, &cache, sizeof cache) == 0);
    REQUIRE(control("arena", arena, "dirty_decay_ms", NULL, &(ssize_t){-1}, sizeof(ssize_t)) == 0);
    REQUIRE(control("arena", arena, "purge", NULL, NULL, 0) == 0);
    REQUIRE(control("arena", arena, "reset", NULL, NULL, 0) == 0);
    REQUIRE(control("arena", arena, "destroy", NULL, NULL, 0) == 0);
    extent_count = 0;
}

static void hooks_are_given_at_once(void)
{
    use_arena(create("arenas.create", &hooks));
}

static void hooks_are_set_later(void)
{
    unsigned arena = create("arenas.create", NULL);
    set_hooks_by_mib(arena);
    use_arena(arena);
}

static bool is_nodallocs(size_t size, int flags)
{
    int (*get_stat)(const char *, uint64_t *) = dlsym(RTLD_DEFAULT, "nodalloc_get_stat");
    uint64_t before = 0;
    uint64_t after = 0;
    if (get_stat == NULL)
        return false;
    get_stat("memory.allocated", &before);
    void *block = mallocx(size, flags);
    get_stat("memory.allocated", &after);
    free(block);
    return after >= before + size;
}

/* It may get the number of an arena that had hooks. */
static void an_arena_without_hooks_stays_on_nodalloc(void)
{
    int flags = MALLOCX_ARENA(create("arenas.create", NULL));
    REQUIRE(is_nodallocs(8 * MIB, flags) == under_nodalloc());
}

static void malloc_follows_its_thread_to_the_arena(void)
{
    char *earlier = new_filled(100, 1);
    char *earlier_large = new_filled(MIB, 2);
    /* The arena's new pages then lie where nodalloc has no page map. */
    void *gap = mmap(NULL, (size_t)8 << 30, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    REQUIRE(gap != MAP_FAILED);
    unsigned arena = create("arenas.create", &hooks);
    REQUIRE(mallctl("thread.arena", NULL, NULL, &arena, sizeof arena) == 0);
    REQUIRE(mallctl("thread.tcache.flush", NULL, NULL, NULL, 0) == 0);
    FOR_EACH_SIZE(size)
    {
        char *block = new_filled(size, 1);
        char *other = mallocx(size, MALLOCX_ZERO);
        REQUIRE(came_through_hook(block) && came_through_hook(other) && filled(other, 0, size));
        free(other);
        dallocx(realloc(block, 2 * size), 0);
    }
    earlier = realloc(earlier, 5000);
    REQUIRE(filled(earlier, 1, 100));
    free(earlier);
    earlier_large = realloc(earlier_large, 256 * MIB);
    REQUIRE(filled(earlier_large, 2, MIB));
    free(earlier_large);
}

int main(int argc, char **argv)
{
    /* Opening a library makes nodalloc redirect jemalloc's symbols. */
    REQUIRE(argc == 1 || dlopen(argv[1], RTLD_NOW) != NULL);
    REQUIRE(control("arena", 0, "extent_hooks", &usual, NULL, sizeof(void *)) == 0);
    hooks = *usual;
    hooks.alloc = note_extent;
    RUN_CASE(hooks_are_given_at_once);
    RUN_CASE(hooks_are_set_later);
    RUN_CASE(an_arena_without_hooks_stays_on_nodalloc);
    RUN_CASE(malloc_follows_its_thread_to_the_arena);
}
