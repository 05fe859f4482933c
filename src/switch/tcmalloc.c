/* The tc_ functions of gperftools' TCMalloc. */
#include <errno.h>
#include <malloc.h>

#include "arenas/base/system.h"
#include "src/switch/figures.h"
#include "src/switch/serve_new.h"

#define LIBRARY TCMALLOC

enum {
    INTERFACE_MAJOR = 2, /* the release whose interface is served */
    INTERFACE_MINOR = 10,
    ALIGNMENT_BITS = 0x3f, /* of tc_nallocx's flags: its logarithm */
};

static __attribute__((aligned(CACHE_LINE))) void *allocate(size_t size)
{
    return serve_allocate(TCMALLOC, size);
}
SERVE(tc_malloc, allocate, NULL);
SERVE(tc_malloc_skip_new_handler, allocate, NULL);

static __attribute__((aligned(CACHE_LINE))) void release(void *block)
{
    serve_free(TCMALLOC, block);
}
SERVE(tc_free, release, first);
SERVE(tc_cfree, release, first);
SERVE(tc_free_sized, release, first);
SERVE(tc_delete, release, first);
SERVE(tc_delete_sized, release, first);
SERVE(tc_delete_nothrow, release, first);
SERVE(tc_delete_aligned, release, first);
SERVE(tc_delete_sized_aligned, release, first);
SERVE(tc_delete_aligned_nothrow, release, first);
SERVE(tc_deletearray, release, first);
SERVE(tc_deletearray_sized, release, first);
SERVE(tc_deletearray_nothrow, release, first);
SERVE(tc_deletearray_aligned, release, first);
SERVE(tc_deletearray_sized_aligned, release, first);
SERVE(tc_deletearray_aligned_nothrow, release, first);

static __attribute__((aligned(CACHE_LINE))) void *new_plain(size_t size)
{
    return serve_new(TCMALLOC, size);
}
SERVE(tc_new, new_plain, NULL);
SERVE(tc_newarray, new_plain, NULL);

static void *new_nothrow(size_t size)
{
    return serve_new_nothrow(TCMALLOC, size, 0);
}
SERVE(tc_new_nothrow, new_nothrow, NULL);
SERVE(tc_newarray_nothrow, new_nothrow, NULL);

static void *new_aligned(size_t size, size_t alignment)
{
    return serve_resize_or_throw(TCMALLOC, NULL, size, alignment);
}
SERVE(tc_new_aligned, new_aligned, NULL);
SERVE(tc_newarray_aligned, new_aligned, NULL);

static void *new_aligned_nothrow(size_t size, size_t alignment)
{
    return serve_new_nothrow(TCMALLOC, size, alignment);
}
SERVE(tc_new_aligned_nothrow, new_aligned_nothrow, NULL);
SERVE(tc_newarray_aligned_nothrow, new_aligned_nothrow, NULL);

static void *allocate_array_zeroed(size_t count, size_t size)
{
    return serve_allocate_zeroed(TCMALLOC, serve_product(count, size));
}
SERVE(tc_calloc, allocate_array_zeroed, NULL);

static void *resize(void *block, size_t size)
{
    if (block == NULL || size != 0)
        return serve_resize(TCMALLOC, block, (serve_request){.size = size});
    serve_free(TCMALLOC, block);
    return NULL;
}
SERVE(tc_realloc, resize, first);

/* As memalign, it rounds an odd alignment up. */
static void *allocate_aligned(size_t alignment, size_t size)
{
    if (alignment > LARGEST_REQUEST)
        return serve_refuse(ENOMEM);
    return serve_allocate_aligned(TCMALLOC, size,
                                  (size_t)2 << highest_bit((alignment - (alignment != 0)) | 1));
}
SERVE(tc_memalign, allocate_aligned, NULL);

static int allocate_into(void **result, size_t alignment, size_t size)
{
    return serve_allocate_into(TCMALLOC, result, alignment, size);
}
SERVE(tc_posix_memalign, allocate_into, NULL);

static void *allocate_at_page(size_t size)
{
    return serve_allocate_aligned(TCMALLOC, size, system_page_size());
}
SERVE(tc_valloc, allocate_at_page, NULL);

static void *allocate_pages(size_t size)
{
    return serve_allocate_pages(TCMALLOC, size);
}
SERVE(tc_pvalloc, allocate_pages, NULL);

static size_t usable_size(void *block)
{
    return serve_usable_size(TCMALLOC, block);
}
SERVE(tc_malloc_size, usable_size, first);

static size_t size_for(size_t size, int flags)
{
    return serve_size_for(TCMALLOC, size, (size_t)1 << (flags & ALIGNMENT_BITS));
}
SERVE(tc_nallocx, size_for, NULL);

/* The rest take no block. They share an object file with TCMalloc's malloc, so a static link must
 * not fetch that for them. */

static const char *version(int *major, int *minor, const char **patch)
{
    if (major != NULL)
        *major = INTERFACE_MAJOR;
    if (minor != NULL)
        *minor = INTERFACE_MINOR;
    if (patch != NULL)
        *patch = "";
    return "nodalloc " NODALLOC_VERSION;
}
SERVE(tc_version, version, NULL);

static void print_stats(void)
{
    figures_print(NULL, NULL, false);
}
SERVE(tc_malloc_stats, print_stats, NULL);

/* TCMalloc accepts every parameter, and obeys none. */
static int accept_parameter(int parameter, int value)
{
    (void)parameter;
    (void)value;
    return 1;
}
SERVE(tc_mallopt, accept_parameter, NULL);

SERVED(struct mallinfo tc_mallinfo(void))
{
    static _Atomic(void *) known;
    struct mallinfo (*theirs)(void) = serve_by_library(TCMALLOC, "tc_mallinfo", &known, NULL);
    if (theirs != NULL)
        return theirs();
    uint64_t figures[FIGURE_COUNT];
    figures_read(figures);
    for (size_t i = 0; i < FIGURE_COUNT; i++)
        figures[i] = smaller(figures[i], INT_MAX);
    return (struct mallinfo){
        .arena = (int)figures[FIGURE_RESIDENT],
        .fsmblks = (int)figures[FIGURE_CACHED],
        .uordblks = (int)figures[FIGURE_ALLOCATED],
        .fordblks = (int)figures[FIGURE_FREE_PAGES],
    };
}

/* The mode asks that malloc run the new-handler. It is only remembered. */
static atomic_int new_mode;

static int set_new_mode(int mode)
{
    return atomic_exchange_explicit(&new_mode, mode, memory_order_relaxed);
}
SERVE(tc_set_new_mode, set_new_mode, NULL);

static int query_new_mode(void)
{
    return relaxed_load(&new_mode);
}
SERVE(tc_query_new_mode, query_new_mode, NULL);
