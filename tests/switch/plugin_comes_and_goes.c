/* A plugin that is linked with another allocator, and a program that is not. The program frees the
 * plugin's blocks by a lookup on its handle, as Python's ctypes would.
 *
 * usage: plugin_comes_and_goes PLUGIN */
#include <sys/mman.h>

#include "tests/switch/blocks.h"

#if defined(BUILT_FOR_mimalloc)
#include <mimalloc.h>

const char release_name[] = "mi_free";
static mi_heap_t *heap;
static void *state;

void *result(void)
{
    return mi_strdup("result");
}

void keep_state(void)
{
    heap = mi_heap_new();
    state = mi_heap_malloc(heap, 100);
}

/* This may be the first call that comes by nodalloc. */
static __attribute__((destructor)) void unload(void)
{
    mi_free(state);
    if (heap != NULL)
        mi_heap_delete(heap);
    state = heap = NULL;
}

#elif defined(BUILT_FOR_tcmalloc_minimal)
#include <gperftools/tcmalloc.h>

const char release_name[] = "tc_free";

void *result(void)
{
    return tc_malloc(100);
}

void keep_state(void)
{
    tc_free(result());
}

#else

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    for (int round = 0; round < 4; round++) {
        void *plugin = dlopen(argv[1], RTLD_NOW);
        REQUIRE(plugin != NULL);
        void *(*result)(void) = dlsym(plugin, "result");
        void (*keep_state)(void) = dlsym(plugin, "keep_state");
        void (*release)(void *) = dlsym(plugin, dlsym(plugin, "release_name"));
        keep_state();
        if (round >= 2) {
            release(result());
            REQUIRE(malloc_usable_size(result()) >= sizeof "result");
            free(realloc(result(), 5000));
        }
        REQUIRE(dlclose(plugin) == 0);
        /* So that whatever was unloaded comes back elsewhere. */
        REQUIRE(mmap(NULL, MIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
    }
}

#endif
