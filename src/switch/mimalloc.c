/* mimalloc's calls on its default heap. mimalloc_resize.c has the rest. */
#include <errno.h>
#include <string.h>

#include "arenas/base/system.h"
#include "src/nodalloc.h"
#include "src/switch/figures.h"
#include "src/switch/serve_new.h"

#define LIBRARY MIMALLOC

static __attribute__((aligned(CACHE_LINE))) void *allocate(size_t size)
{
    return serve_allocate(MIMALLOC, size);
}
SERVE(mi_malloc, allocate, NULL);
SERVE(mi_malloc_small, allocate, NULL);

static __attribute__((aligned(CACHE_LINE))) void release(void *block)
{
    serve_free(MIMALLOC, block);
}
SERVE(mi_free, release, first);
SERVE(mi_free_size, release, first);
SERVE(mi_free_aligned, release, first);
SERVE(mi_free_size_aligned, release, first);

static void *allocate_zeroed(size_t size)
{
    return serve_allocate_zeroed(MIMALLOC, size);
}
SERVE(mi_zalloc, allocate_zeroed, NULL);
SERVE(mi_zalloc_small, allocate_zeroed, NULL);

static void *allocate_array_zeroed(size_t count, size_t size)
{
    return allocate_zeroed(serve_product(count, size));
}
SERVE(mi_calloc, allocate_array_zeroed, NULL);

static void *allocate_array(size_t count, size_t size)
{
    return allocate(serve_product(count, size));
}
SERVE(mi_mallocn, allocate_array, NULL);

static inline void *allocate_aligned(size_t size, size_t alignment)
{
    return likely(serve_is_alignment(alignment)) ? serve_allocate_aligned(MIMALLOC, size, alignment)
                                                 : serve_refuse(EINVAL);
}
SERVE(mi_malloc_aligned, allocate_aligned, NULL);

static void *allocate_aligned_as_in_c(size_t alignment, size_t size)
{
    return allocate_aligned(size, alignment);
}
SERVE(mi_memalign, allocate_aligned_as_in_c, NULL);
SERVE(mi_aligned_alloc, allocate_aligned_as_in_c, NULL);

static void *allocate_aligned_zeroed(size_t size, size_t alignment)
{
    if (!serve_is_alignment(alignment))
        return serve_refuse(EINVAL);
    return alignment <= BLOCK_ALIGNMENT
               ? allocate_zeroed(size)
               : serve_allocate_as(MIMALLOC, (serve_request){size, alignment, .zeroed = true});
}
SERVE(mi_zalloc_aligned, allocate_aligned_zeroed, NULL);

static void *allocate_array_aligned(size_t count, size_t size, size_t alignment)
{
    return allocate_aligned_zeroed(serve_product(count, size), alignment);
}
SERVE(mi_calloc_aligned, allocate_array_aligned, NULL);

static int allocate_into(void **result, size_t alignment, size_t size)
{
    return result != NULL ? serve_allocate_into(MIMALLOC, result, alignment, size) : EINVAL;
}
SERVE(mi_posix_memalign, allocate_into, NULL);

static void *allocate_at_page(size_t size)
{
    return allocate_aligned(size, system_page_size());
}
SERVE(mi_valloc, allocate_at_page, NULL);

static void *allocate_pages(size_t size)
{
    return serve_allocate_pages(MIMALLOC, size);
}
SERVE(mi_pvalloc, allocate_pages, NULL);

static char *duplicate(const char *string, size_t most)
{
    if (string == NULL)
        return NULL;
    size_t length = strnlen(string, most);
    char *copy = allocate(length + 1);
    if (copy == NULL)
        return NULL;
    copy[length] = '\0';
    return memcpy(copy, string, length);
}
SERVE(mi_strndup, duplicate, NULL);

static char *duplicate_whole(const char *string)
{
    return duplicate(string, PTRDIFF_MAX);
}
SERVE(mi_strdup, duplicate_whole, NULL);

static size_t usable_size(const void *block)
{
    return serve_usable_size(MIMALLOC, block);
}
SERVE(mi_usable_size, usable_size, first);
SERVE(mi_malloc_size, usable_size, first);
SERVE(mi_malloc_usable_size, usable_size, first);

static size_t good_size(size_t size)
{
    return larger(serve_size_for(MIMALLOC, size, 0), size);
}
SERVE(mi_good_size, good_size, NULL);
SERVE(mi_malloc_good_size, good_size, NULL);
SERVE(malloc_good_size, good_size, NULL);

static void *expand(void *block, size_t size)
{
    bool fits = block != NULL && (size <= usable_size(block) ||
                                  size <= serve_resize_in_place(MIMALLOC, block, size));
    return fits ? block : serve_refuse(ENOMEM);
}
SERVE(mi_expand, expand, first);
SERVE(mi__expand, expand, first);

static __attribute__((aligned(CACHE_LINE))) void *new_plain(size_t size)
{
    return serve_new(MIMALLOC, size);
}
SERVE(mi_new, new_plain, NULL);

static void *new_array(size_t count, size_t size)
{
    return serve_new(MIMALLOC, serve_product(count, size));
}
SERVE(mi_new_n, new_array, NULL);

static void *new_aligned(size_t size, size_t alignment)
{
    return serve_resize_or_throw(MIMALLOC, NULL, size, alignment);
}
SERVE(mi_new_aligned, new_aligned, NULL);

static void *new_nothrow(size_t size)
{
    return serve_new_nothrow(MIMALLOC, size, 0);
}
SERVE(mi_new_nothrow, new_nothrow, NULL);

static void *new_aligned_nothrow(size_t size, size_t alignment)
{
    return serve_new_nothrow(MIMALLOC, size, alignment);
}
SERVE(mi_new_aligned_nothrow, new_aligned_nothrow, NULL);

static void *resize_or_throw(void *block, size_t size)
{
    return serve_resize_or_throw(MIMALLOC, block, size, 0);
}
SERVE(mi_new_realloc, resize_or_throw, first);

static void *resize_array_or_throw(void *block, size_t count, size_t size)
{
    return serve_resize_or_throw(MIMALLOC, block, serve_product(count, size), 0);
}
SERVE(mi_new_reallocn, resize_array_or_throw, first);

/* Both heaps may be in use. Without `force`, mimalloc returns nothing that nodalloc does not return
 * unasked. */
SERVED(void mi_collect(bool force))
{
    static _Atomic(void *) known;
    void (*theirs)(bool) = serve_by_library(MIMALLOC, "mi_collect", &known, NULL);
    if (theirs != NULL)
        theirs(force);
    if (force)
        nodalloc_purge();
}

typedef struct {
    void (*write)(const char *message, void *argument);
    void *argument;
} output;

static void write_to_output(void *destination, const char *report)
{
    const output *to = destination;
    to->write(report, to->argument);
}

static void print_stats(void (*write)(const char *, void *), void *argument)
{
    figures_print(write != NULL ? write_to_output : NULL, &(output){write, argument}, false);
}
SERVE(mi_stats_print_out, print_stats, NULL);

/* Its argument was once a stream, and is ignored. */
static void print_stats_by_default(void *unused)
{
    print_stats(NULL, unused);
}
SERVE(mi_stats_print, print_stats_by_default, NULL);
