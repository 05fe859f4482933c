/* A C program linked to nodalloc uses what makes a static link pull in glibc's own malloc: fork,
 * threads, mallopt and the C library's internal allocations. All must reach nodalloc's heap. */
#include <malloc.h>
#include <nodalloc.h>

#include "tests/support/program.h"

/* Internal names of the allocator, which a program must be free to use. */
int policy, option_table, foreign_free, heap_allocate;

static uint64_t allocated(void)
{
    uint64_t bytes = 0;
    REQUIRE(nodalloc_get_stat("memory.allocated", &bytes) == 0);
    return bytes;
}

static void *the_c_library_allocates_from_nodalloc(void *unused)
{
    char *text = NULL;
    uint64_t before = allocated();
    REQUIRE(asprintf(&text, "%*d", (int)MIB, 1) == (int)MIB);
    char *copy = strdup(text);
    REQUIRE(copy != NULL && allocated() >= before + 2 * MIB);
    free(text);
    free(copy);
    REQUIRE(allocated() < before + MIB);
    return unused;
}

static void control_calls_reach_nodalloc(void)
{
    REQUIRE(mallopt(M_ARENA_MAX, 2) == 1);
    void *block = new_filled(3 * MIB, 1);
    struct mallinfo2 heap = mallinfo2();
    REQUIRE(heap.uordblks + heap.hblkhd == allocated());
    free(block);
    malloc_trim(0);
}

static void threads_and_children_allocate(void)
{
    pid_t child = fork();
    the_c_library_allocates_from_nodalloc(NULL);
    join_thread(start_thread(the_c_library_allocates_from_nodalloc, NULL));
    if (child == 0)
        exit(EXIT_SUCCESS);
    REQUIRE(child_succeeds(child));
}

/* The test sets NODALLOC_MEMORY_LIMIT=64M. */
static void options_are_read(void)
{
    REQUIRE(malloc(128 * MIB) == NULL);
}

int main(void)
{
    RUN_CASE(control_calls_reach_nodalloc);
    RUN_CASE(threads_and_children_allocate);
    RUN_CASE(options_are_read);
    return EXIT_SUCCESS;
}
