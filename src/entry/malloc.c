/* The C entry points: ISO C, POSIX and glibc's own, with glibc's behaviour at the edges. */
#include <errno.h>
#include <malloc.h>
#include <stdlib.h>

#include "arenas/base/system.h"
#include "src/heap/foreign.h"
#include "src/heap/heap.h"
#include "src/heap/ownership.h"
#include "src/heap/resize.h"
#include "src/heap/trim.h"
#include "src/loader/aside.h"
#include "src/nodalloc.h"

/* The two fast paths each fit as few lines of the instruction cache as they can. */
#define HOT __attribute__((hot, aligned(CACHE_LINE)))

/* C23's, which older headers lack. */
void free_sized(void *block, size_t size);
void free_aligned_sized(void *block, size_t alignment, size_t size);
void __libc_free_sized(void *block, size_t size);
void __libc_free_aligned_sized(void *block, size_t alignment, size_t size);

static bool is_power_of_two(size_t value)
{
    return value != 0 && (value & (value - 1)) == 0;
}

static void *fail(int error)
{
    errno = error;
    return NULL;
}

EXPORT HOT void *malloc(size_t size)
{
    return heap_allocate(size);
}

EXPORT HOT void free(void *block)
{
    heap_free(block);
}

EXPORT void __libc_free_sized(void *block, size_t size)
{
    heap_free_sized(block, size);
}

EXPORT void __libc_free_aligned_sized(void *block, size_t alignment, size_t size)
{
    (void)alignment;
    heap_free_sized(block, size);
}

/* A program with a malloc and free of its own may be older than the sized forms. */
static inline void free_sized_or_as_program(void *block, size_t size)
{
    void (*bound_free)(void *) = BOUND(free);
    if (unlikely(foreign_code(bound_free)) && aside_from_sized_frees())
        bound_free(block);
    else
        heap_free_sized(block, size);
}

EXPORT void free_sized(void *block, size_t size)
{
    free_sized_or_as_program(block, size);
}

EXPORT void free_aligned_sized(void *block, size_t alignment, size_t size)
{
    (void)alignment;
    free_sized_or_as_program(block, size);
}

EXPORT void *calloc(size_t count, size_t size)
{
    size_t total = 0;
    return __builtin_mul_overflow(count, size, &total) ? fail(ENOMEM) : heap_allocate_zeroed(total);
}

static inline void *reallocate(void *block, size_t size)
{
    if (block == NULL)
        return heap_allocate(size);
    if (size != 0)
        return resize_block(block, size);
    heap_free(block);
    return NULL;
}

EXPORT void *realloc(void *block, size_t size)
{
    return reallocate(block, size);
}

/* Through the public name, as glibc's does: a program may have its own realloc. */
EXPORT void *reallocarray(void *block, size_t count, size_t size)
{
    size_t total = 0;
    return __builtin_mul_overflow(count, size, &total) ? fail(ENOMEM)
                                                       : BOUND(realloc)(block, total);
}

/* Rounds the alignment up to a power of two. */
static void *allocate_at_any_alignment(size_t alignment, size_t size)
{
    if (alignment > (size_t)PTRDIFF_MAX + 1)
        return fail(EINVAL);
    return heap_allocate_aligned((size_t)2 << highest_bit(larger(alignment, 2) - 1), size);
}

/* Before glibc 2.38 this was memalign, and programs from then may pass any alignment. */
EXPORT void *aligned_alloc(size_t alignment, size_t size)
{
    return is_power_of_two(alignment) ? heap_allocate_aligned(alignment, size)
                                      : allocate_at_any_alignment(alignment, size);
}

EXPORT int posix_memalign(void **result, size_t alignment, size_t size)
{
    if (!is_power_of_two(alignment) || alignment < sizeof(void *))
        return EINVAL;
    void *block = heap_allocate_aligned(alignment, size);
    if (block == NULL)
        return ENOMEM;
    *result = block;
    return 0;
}

EXPORT void *memalign(size_t alignment, size_t size)
{
    return allocate_at_any_alignment(alignment, size);
}

EXPORT void *valloc(size_t size)
{
    return heap_allocate_aligned(system_page_size(), size);
}

EXPORT void *pvalloc(size_t size)
{
    size_t page = system_page_size();
    return size > PTRDIFF_MAX ? fail(ENOMEM) : heap_allocate_aligned(page, round_up(size, page));
}

EXPORT size_t malloc_usable_size(void *block)
{
    if (block == NULL)
        return 0;
    route where = ownership_route(block);
    return where != 0 ? ownership_usable_size(block, where) : foreign_usable_size(block);
}

EXPORT int malloc_trim(size_t pad)
{
    cache *own = thread_enter(FOR_UPKEEP);
    size_t bytes = trim_to(own, pad);
    thread_leave(own);
    return bytes != 0;
}

#if __has_attribute(copy)
#define SAME_AS(function) __attribute__((alias(#function), copy(function)))
#else
#define SAME_AS(function) __attribute__((alias(#function)))
#endif

EXPORT void cfree(void *block) SAME_AS(free);
EXPORT void *__libc_malloc(size_t size) SAME_AS(malloc);
EXPORT void __libc_free(void *block) SAME_AS(free);
EXPORT void __libc_cfree(void *block) SAME_AS(free);
EXPORT void *__libc_calloc(size_t count, size_t size) SAME_AS(calloc);
EXPORT void *__libc_realloc(void *block, size_t size) SAME_AS(realloc);
EXPORT void *__libc_memalign(size_t alignment, size_t size) SAME_AS(memalign);
EXPORT void *__libc_valloc(size_t size) SAME_AS(valloc);
EXPORT void *__libc_pvalloc(size_t size) SAME_AS(pvalloc);
EXPORT int __posix_memalign(void **result, size_t alignment, size_t size) SAME_AS(posix_memalign);
