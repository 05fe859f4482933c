/* usage: view_damaged KIND | SEED
 *
 * Builds a varied heap, damages its records, prints a line, and waits for its input to end. Its
 * exit status says whether a request has been left for it. */
#include <sys/prctl.h>

#include "arenas/base/metadata.h"
#include "src/cache/cache_pool.h"
#include "src/cache/thread.h"
#include "src/nodalloc.h"
#include "src/report/roots.h"
#include "tests/support/support.h"

enum { BLOCKS = 4000, SCRIBBLES = 12 };

static void *blocks[BLOCKS];

static void build_heap(uint64_t random)
{
    for (size_t i = 0; i < BLOCKS; i++)
        blocks[i] = malloc(random_size(&random, i % 500 == 0 ? 26 : 13));
    for (size_t i = 0; i < BLOCKS; i++) {
        if (i % 10 != 0)
            free(blocks[i]);
    }
    nodalloc_thread_flush();
    free(malloc(1));
}

/* Small numbers and wrong pointers to real records get past more checks than noise does. */
static void scribble(uint64_t random)
{
    void *block = blocks[10 * random_below(&random, BLOCKS / 10)];
    arena *home = this_thread.own->arena;
    region *first = page_heap_first_region(home->pages.heap);
    const topology *layout = own_roots.layout;
    const struct {
        const volatile void *start;
        size_t size;
    } records[] = {
        {&own_roots.class_count, sizeof own_roots - sizeof own_roots.shape},
        {&ledger, CACHE_LINE},
        {layout, sizeof *layout},
        {layout->nodes, sizeof *layout->nodes},
        {own_roots.settings, OPTION_COUNT * sizeof(uint64_t)},
        {arena_table, 4 * sizeof *arena_table},
        {home, offsetof(arena, classes)},
        {home->classes, sizeof home->classes},
        {this_thread.own, sizeof(cache)},
        {home->pages.heap, sizeof(page_heap)},
        {first, offsetof(region, hints)},
        {&first->words[first->first_word], 16 * sizeof(region_word)},
        {descriptor_of(block), CACHE_LINE},
        {&page_map_leaf_of(block)->routes[unit_in_window(block) & ~7U], 8 * sizeof(route)},
        {&page_map_leaf_of(block)->descriptors[unit_in_window(block) & ~7U], 8 * sizeof(route)},
    };
    for (size_t left = 1 + random_below(&random, SCRIBBLES); left > 0; left--) {
        size_t which = random_below(&random, COUNT_OF(records));
        uint64_t noise = random_below(&random, UINT64_MAX);
        uint64_t values[] = {0, UINT64_MAX, noise, noise % 100,
                             (uintptr_t)records[noise % COUNT_OF(records)].start};
        size_t word = random_below(&random, records[which].size / sizeof noise);
        memcpy((char *)records[which].start + word * sizeof noise,
               &values[random_below(&random, COUNT_OF(values))], sizeof noise);
    }
}

static void damage(const char *kind)
{
    void *nowhere = (void *)CACHE_LINE;
    if (strcmp(kind, "cache_loop") == 0)
        cache_pool_newest()->next_created = cache_pool_newest();
    else if (strcmp(kind, "heap_loop") == 0)
        boot_heap.next = &boot_heap;
    else if (strcmp(kind, "wild_arena") == 0)
        arena_table[FIRST_CPU_ARENA] = nowhere;
    else if (strcmp(kind, "wild_region") == 0)
        boot_heap.regions = (region *)(void *)this_thread.own;
    else if (strcmp(kind, "many_arenas") == 0)
        ((topology *)own_roots.layout)->arena_count = UINT32_MAX;
    else if (strcmp(kind, "wild_count") == 0)
        ledger.committed = UINT64_MAX;
    else if (strcmp(kind, "no_magic") == 0)
        process_beacon.magic = 0;
    else if (strcmp(kind, "other_version") == 0)
        strcpy(process_beacon.version, "99.1\033[2J");
    else if (strcmp(kind, "released") == 0)
        strcpy(process_beacon.version, "0.1.0");
    else if (strcmp(kind, "other_sources") == 0)
        process_beacon.version[strlen(process_beacon.version) - 1] ^= 1;
    else if (strcmp(kind, "other_build") == 0)
        own_roots.shape++;
    else if (strcmp(kind, "starting") == 0)
        process_beacon.heap = NULL;
    else
        scribble(strtoull(kind, NULL, 10));
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
    build_heap(1);
    damage(argv[1]);
    char byte = '\n';
    REQUIRE(write(STDOUT_FILENO, &byte, 1) == 1);
    REQUIRE(read(STDIN_FILENO, &byte, 1) == 0);
    _exit(process_beacon.bell);
}
