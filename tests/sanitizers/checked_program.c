/* A program for a memory checker. It takes a block from one of nodalloc's calls and misuses it, or
 * with "clean" uses each call correctly.
 *
 * usage: checked_program clean|overflow|use-after-free|leak|race */
#include <dlfcn.h>
#include <malloc.h>

#include "tests/support/program.h"

#ifdef PRELOADED
#define nodalloc_malloc_on_node(size, node) malloc(size)
#else
#include "src/nodalloc.h"

void free_sized(void *block, size_t size);
void *mallocx(size_t size, int flags);
void sdallocx(void *block, size_t size, int flags);
void mi_free(void *block);

static void use_each_call(void)
{
    for (size_t size = 1; size < 4 * MIB; size *= 30) {
        free(realloc(memset(nodalloc_malloc_on_node(size, 0), 1, size), 2 * size));
        char *block = nodalloc_aligned_alloc_on_node(256, size, 0);
        REQUIRE(block != NULL && (uintptr_t)block % 256 == 0 && malloc_usable_size(block) >= size);
        free_sized(block, size);
        free(nodalloc_signal_malloc(size));
        nodalloc_signal_free(malloc(size));
        block = nodalloc_secret_malloc(size);
        REQUIRE(block != NULL && filled(block, 0, size));
        free(block);
        free(mallocx(size, 0));
        sdallocx(malloc(size), size, 0);
        mi_free(strdup("text"));
    }
    REQUIRE(nodalloc_malloc_on_node(1, 1 << 20) == NULL);
    nodalloc_purge();
}
#endif

static void *write_to(void *block)
{
    *(volatile char *)block = 1;
    return NULL;
}

static void *leak_in_a_thread(void *unused)
{
    write_to(nodalloc_malloc_on_node(12345, 0));
    return unused;
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    char *volatile block = nodalloc_malloc_on_node(20, 0);
    write_to(block + (strcmp(argv[1], "overflow") == 0 ? 20 : 0));
    if (strcmp(argv[1], "race") == 0) {
        pthread_t thread = start_thread(write_to, block);
        write_to(block);
        join_thread(thread);
    }
    if (strcmp(argv[1], "leak") == 0)
        join_thread(start_thread(leak_in_a_thread, NULL));
    free(block);
    if (strcmp(argv[1], "use-after-free") == 0)
        write_to(block); /* NOLINT(clang-analyzer-unix.Malloc) */
#ifndef PRELOADED
    use_each_call();
#endif
}
