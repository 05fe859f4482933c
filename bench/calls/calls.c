#include "bench/calls/calls.h"

#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "bench/workloads/harness.h"

enum { APPENDED = 12, RECEIVED = 300, REQUEST_BLOCKS = 40, SERVER_BLOCKS = 20000 };

static void *held; /* a block that lasts from step to step */
static FILE *discard;
static volatile size_t result;

static void *checked(void *block, size_t size)
{
    if (block == NULL)
        fail_out_of_memory(size);
    return block;
}

static void use_and_free(void *block, size_t size)
{
    *(volatile char *)checked(block, size) = 1;
    free(block);
}

static void hold_block(size_t size)
{
    held = new_block(size);
}

/* Allocating */

static void step_malloc(size_t size)
{
    use_and_free(malloc(size), size);
}

static void step_malloc_zero(size_t size)
{
    (void)size;
    free(malloc(0));
}

static void step_free_null(size_t size)
{
    (void)size;
    free(NULL);
}

static void step_calloc(size_t size)
{
    use_and_free(calloc(1, size), size);
}

static void step_posix_memalign(size_t size)
{
    void *block = NULL;
    use_and_free(posix_memalign(&block, LINE_BYTES, size) == 0 ? block : NULL, size);
}

static void step_aligned_alloc(size_t size)
{
    use_and_free(aligned_alloc(size, size), size);
}

static void step_memalign(size_t size)
{
    use_and_free(memalign(256, size), size);
}

static void step_valloc(size_t size)
{
    use_and_free(valloc(size), size);
}

static void step_pvalloc(size_t size)
{
    use_and_free(pvalloc(size), size);
}

/* Leaves no room for another mapping. */
static void limit_address_space(size_t size)
{
    (void)size;
    if (setrlimit(RLIMIT_AS, &(struct rlimit){0, 0}) != 0)
        fail("cannot limit the address space", errno);
}

static void step_refused(size_t size)
{
    (void)size;
    if (malloc(64 * GIB) != NULL)
        fail("a block beyond the limit was granted", EINVAL);
}

/* Resizing */

static void step_realloc_same(size_t size)
{
    held = checked(realloc(held, size), size);
}

static void step_realloc_double(size_t size)
{
    use_and_free(realloc(new_block(size), 2 * size), 2 * size);
}

static void step_realloc_halve(size_t size)
{
    use_and_free(realloc(new_block(size), size / 2), size / 2);
}

static void step_reallocarray(size_t size)
{
    use_and_free(reallocarray(new_block(size), 3, size / 2), size);
}

static void step_usable_size(size_t size)
{
    (void)size;
    result = malloc_usable_size(held);
}

/* Controls and reports */

static void step_trim(size_t size)
{
    step_malloc(size);
    malloc_trim(0);
}

static void step_mallopt(size_t size)
{
    (void)size;
    mallopt(M_TRIM_THRESHOLD, (int)MIB);
}

static void step_mallinfo(size_t size)
{
    (void)size;
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
    result = (size_t)mallinfo().uordblks;
#pragma GCC diagnostic pop
}

#if __GLIBC_PREREQ(2, 33)
static void step_mallinfo2(size_t size)
{
    (void)size;
    result = mallinfo2().uordblks;
}
#endif

static void open_discard(size_t size)
{
    (void)size;
    discard = fopen("/dev/null", "we");
    if (discard == NULL)
        fail("/dev/null", errno);
}

static void step_malloc_info(size_t size)
{
    (void)size;
    malloc_info(0, discard);
}

static void discard_errors(size_t size)
{
    open_discard(size);
    if (dup2(fileno(discard), STDERR_FILENO) < 0)
        fail("cannot redirect standard error", errno);
}

static void step_malloc_stats(size_t size)
{
    (void)size;
    malloc_stats();
}

/* What programs do */

/* A string grows by a few bytes, and starts again at 1 MiB. */
static void step_append(size_t size)
{
    static size_t length;
    (void)size;
    if (length >= MIB) {
        free(held);
        held = NULL;
        length = 0;
    }
    length += APPENDED;
    held = checked(realloc(held, length), length);
    ((volatile char *)held)[length - 1] = 1;
}

/* After this, glibc serves blocks of a few MiB from its heap, as in a program that has run for a
 * while. */
static void free_a_large_block(size_t size)
{
    (void)size;
    free(new_resident_block(8 * MIB));
}

/* Python's way to read a socket. */
static void step_read_then_shrink(size_t size)
{
    (void)size;
    void *buffer = memset(checked(malloc(4 * MIB), 4 * MIB), 1, RECEIVED);
    free(checked(realloc(buffer, RECEIVED), RECEIVED));
}

/* A zeroed table of 100 to 500 KiB, of which a little of every page is used. */
static void step_calloc_scratch(size_t size)
{
    static size_t request;
    size = (1 + request++ % 5) * 100 * KIB;
    void *table = checked(calloc(1, size), size);
    touch_pages(table, PAGE_BYTES - 96, size);
    free(table);
}

static void fill_server_heap(size_t size)
{
    (void)size;
    for (size_t i = 0; i < SERVER_BLOCKS; i++)
        new_block(32 + i % 60 * 16);
}

static void step_request_then_trim(size_t size)
{
    (void)size;
    void *blocks[REQUEST_BLOCKS];
    for (size_t i = 0; i < REQUEST_BLOCKS; i++)
        blocks[i] = memset(new_block(24 * (i + 1)), 1, 24 * (i + 1));
    free_all(blocks, REQUEST_BLOCKS);
    malloc_trim(0);
}

const timed_call timed_calls[] = {
    {"malloc", step_malloc, NULL, true},
    {"calloc", step_calloc, NULL, true},
    {"posix_memalign", step_posix_memalign, NULL, true},
    {"aligned_alloc", step_aligned_alloc, NULL, true},
    {"memalign", step_memalign, NULL, true},
    {"valloc", step_valloc, NULL, true},
    {"pvalloc", step_pvalloc, NULL, true},
    {"realloc-same", step_realloc_same, hold_block, true},
    {"realloc-double", step_realloc_double, NULL, true},
    {"realloc-halve", step_realloc_halve, NULL, true},
    {"reallocarray", step_reallocarray, NULL, true},
    {"malloc_usable_size", step_usable_size, hold_block, true},
    {"malloc_trim", step_trim, NULL, true},
    {"malloc-zero", step_malloc_zero, NULL, false},
    {"malloc-refused", step_refused, limit_address_space, false},
    {"free-null", step_free_null, NULL, false},
    {"mallopt", step_mallopt, NULL, false},
    {"mallinfo", step_mallinfo, NULL, false},
#if __GLIBC_PREREQ(2, 33)
    {"mallinfo2", step_mallinfo2, NULL, false},
#endif
    {"malloc_info", step_malloc_info, open_discard, false},
    {"malloc_stats", step_malloc_stats, discard_errors, false},
    {"append-by-realloc", step_append, NULL, false},
    {"read-then-shrink", step_read_then_shrink, free_a_large_block, false},
    {"calloc-scratch", step_calloc_scratch, free_a_large_block, false},
    {"request-then-trim", step_request_then_trim, fill_server_heap, false},
};

const size_t timed_call_count = sizeof timed_calls / sizeof *timed_calls;
