/* mimalloc's calls that resize a block, or ask whose it is.
 *
 * Those that name a heap come here only with a block of nodalloc's, which stays nodalloc's. */
#include <errno.h>
#include <string.h>

#include "src/switch/serve.h"

#define LIBRARY MIMALLOC

/* What a block drops when it shrinks must read as zero if it grows again. */
static void *resize_zeroed(void *block, serve_request request)
{
    size_t before = serve_usable_size(MIMALLOC, block);
    char *resized = serve_resize(MIMALLOC, block, request);
    size_t after = serve_usable_size(MIMALLOC, resized);
    if (resized != NULL && request.size < before && (resized != block || after != before))
        memset(resized + request.size, 0, smaller(before, after) - request.size);
    return resized;
}

/* At any other offset the result would be no block's start, and free could not take it. */
static void *resize(void *block, size_t size, size_t alignment, size_t offset, bool zeroed)
{
    serve_request request = {size, larger(alignment, 1), zeroed};
    if (!serve_is_alignment(request.alignment))
        return serve_refuse(EINVAL);
    if (offset % request.alignment != 0)
        return serve_refuse(ENOMEM);
    return zeroed ? resize_zeroed(block, request) : serve_resize(MIMALLOC, block, request);
}

/* Each of these has a form for the default heap and one for any. */
#define UNWRAP(...) __VA_ARGS__
#define RESIZING(name, parameters, ...)                                     \
    static void *plain_##name(void *block, UNWRAP parameters)               \
    {                                                                       \
        return resize(block, __VA_ARGS__);                                  \
    }                                                                       \
    static void *in_heap_##name(void *heap, void *block, UNWRAP parameters) \
    {                                                                       \
        (void)heap;                                                         \
        return resize(block, __VA_ARGS__);                                  \
    }                                                                       \
    SERVE(mi_##name, plain_##name, first);                                  \
    SERVE(mi_heap_##name, in_heap_##name, second)
#define ARRAY serve_product(count, size)

/* clang-format off */
RESIZING(realloc, (size_t size), size, 1, 0, false);
RESIZING(rezalloc, (size_t size), size, 1, 0, true);
RESIZING(reallocn, (size_t count, size_t size), ARRAY, 1, 0, false);
RESIZING(recalloc, (size_t count, size_t size), ARRAY, 1, 0, true);
RESIZING(realloc_aligned, (size_t size, size_t alignment), size, alignment, 0, false);
RESIZING(rezalloc_aligned, (size_t size, size_t alignment), size, alignment, 0, true);
RESIZING(recalloc_aligned, (size_t count, size_t size, size_t alignment),
         ARRAY, alignment, 0, true);
RESIZING(realloc_aligned_at, (size_t size, size_t alignment, size_t offset),
         size, alignment, offset, false);
RESIZING(rezalloc_aligned_at, (size_t size, size_t alignment, size_t offset),
         size, alignment, offset, true);
RESIZING(recalloc_aligned_at, (size_t count, size_t size, size_t alignment, size_t offset),
         ARRAY, alignment, offset, true);
/* clang-format on */

SERVE(mi_reallocarray, plain_reallocn, first);
SERVE(mi_aligned_recalloc, plain_recalloc_aligned, first);
SERVE(mi_aligned_offset_recalloc, plain_recalloc_aligned_at, first);

static void *allocate_at(size_t size, size_t alignment, size_t offset)
{
    return resize(NULL, size, alignment, offset, false);
}
SERVE(mi_malloc_aligned_at, allocate_at, NULL);

static void *allocate_zeroed_at(size_t size, size_t alignment, size_t offset)
{
    return resize(NULL, size, alignment, offset, true);
}
SERVE(mi_zalloc_aligned_at, allocate_zeroed_at, NULL);

static void *allocate_array_at(size_t count, size_t size, size_t alignment, size_t offset)
{
    return resize(NULL, ARRAY, alignment, offset, true);
}
SERVE(mi_calloc_aligned_at, allocate_array_at, NULL);

static void *resize_or_free(void *block, size_t size)
{
    void *resized = plain_realloc(block, size);
    if (resized == NULL)
        serve_free(MIMALLOC, block);
    return resized;
}
SERVE(mi_reallocf, resize_or_free, first);

static void *resize_in_heap_or_free(void *heap, void *block, size_t size)
{
    (void)heap;
    return resize_or_free(block, size);
}
SERVE(mi_heap_reallocf, resize_in_heap_or_free, second);

static int resize_through_pointer(void **block, size_t count, size_t size)
{
    if (block == NULL)
        return errno = EINVAL;
    void *resized = plain_reallocn(*block, count, size);
    if (resized == NULL)
        return ENOMEM;
    *block = resized;
    return 0;
}
SERVE(mi_reallocarr, resize_through_pointer, first != NULL ? *(void **)first : NULL);

SERVE(mi_is_in_heap_region, serve_owns, first);
SERVE(mi_check_owned, serve_owns, first);

static void free_if_owned(void *block)
{
    if (serve_owns(block))
        serve_free(MIMALLOC, block);
}
SERVE(mi_cfree, free_if_owned, first);

/* nodalloc's blocks count as those of the thread's first heap. */
static bool heap_holds(void *heap, const void *address)
{
    static _Atomic(void *) known;
    void *(*first_heap)(void) = other_allocator_function(MIMALLOC, "mi_heap_get_backing", &known);
    return serve_owns(address) && heap == (first_heap != NULL ? first_heap() : NULL);
}
SERVE(mi_heap_contains_block, heap_holds, second);
SERVE(mi_heap_check_owned, heap_holds, second);
