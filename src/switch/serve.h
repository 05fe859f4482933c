/* What the calls of jemalloc, TCMalloc and mimalloc share. Their blocks are malloc's.
 *
 * src/loader/other_allocators.h says who serves a call. One that is given a block of nodalloc's is
 * served here whatever that says, since the library could do nothing with it.
 *
 * Nothing here or in the files above it is set up at start-up, and no table holds a pointer: a
 * relocation would cost every process something. */
#pragma once

#include "arenas/blocks/direct.h"
#include "src/heap/foreign.h"
#include "src/heap/heap.h"
#include "src/heap/resize.h"
#include "src/loader/other_allocators.h"

/* Defines another allocator's function. It is weak, so a static link prefers any other. */
#define SERVED(...)                           \
    EXPORT __attribute__((weak)) __VA_ARGS__; \
    __VA_ARGS__

/* One that is called as often as malloc or free, and is placed as they are. */
#define SERVED_OFTEN(...) SERVED(__attribute__((hot, aligned(CACHE_LINE))) __VA_ARGS__)

/* Every call of TCMalloc's and mimalloc's but one takes at most six words in registers, and returns
 * at most one. So one type can pass any of them on, and a function that needs no size, alignment or
 * std::nothrow also stands for those that end with them. */
typedef void *any_call(void *, void *, void *, void *, void *, void *);

/* The library's own function, if it is to have this call. Otherwise NULL. */
void *serve_by_library(other_allocator which, const char *name, _Atomic(void *) *known,
                       const void *block);

/* Exports a call of the file's LIBRARY, which goes to the library or else to `function`. `block`
 * says which argument is a block: `first`, `second` or NULL. */
#define SERVE(name, function, block)                                                              \
    static __attribute__((noinline)) void *choose_##name(void *first, void *second, void *c,      \
                                                         void *d, void *e, void *f)               \
    {                                                                                             \
        static _Atomic(void *) known;                                                             \
        void *theirs = serve_by_library(LIBRARY, #name, &known, block);                           \
        return serve_as_any(theirs != NULL ? theirs : (void *)(function))(first, second, c, d, e, \
                                                                          f);                     \
    }                                                                                             \
    EXPORT any_call serve_##name __asm__(#name) __attribute__((weak));                            \
    void *serve_##name(void *a, void *b, void *c, void *d, void *e, void *f)                      \
    {                                                                                             \
        return serve_is_direct(LIBRARY) ? serve_as_any(function)(a, b, c, d, e, f)                \
                                        : choose_##name(a, b, c, d, e, f);                        \
    }                                                                                             \
    EXPORT any_call serve_##name

/* Hides the true type, of which the compiler would otherwise make something. */
static inline any_call *serve_as_any(void *function)
{
    __asm__("" : "+r"(function));
    return function;
}

/* jemalloc's largest size class. No rounding of it overflows. */
#define LARGEST_REQUEST ((size_t)7 << 60)

typedef struct {
    size_t size;
    size_t alignment; /* a power of two, or 0 */
    bool zeroed;      /* to the end of the usable size, where a later growth starts to zero */
} serve_request;

static inline bool serve_is_direct(other_allocator which)
{
    return likely(fast_load(&other_allocator_is_direct[which]));
}

/* The usable size that the heap gives a request, at the least. 0 if no heap could serve it. */
static inline size_t serve_heap_size_for(size_t size, size_t alignment)
{
    if (likely(size <= LARGEST_PLAIN_BYTES && alignment <= BLOCK_ALIGNMENT))
        return class_shapes[class_from_table(size)].size;
    if (size > LARGEST_REQUEST || alignment > LARGEST_REQUEST)
        return 0;
    size = round_up(larger(size, 1), smaller(larger(alignment, 1), UNIT_BYTES));
    /* Staggering may spend all of a block's slack, in whole cache lines. */
    return STAGGERS && size > LARGEST_PLAIN_BYTES ? round_up(size, CACHE_LINE)
                                                  : direct_usable_size(size);
}

size_t serve_size_slowly(size_t size, size_t alignment, other_allocator which);

/* As serve_heap_size_for, for whichever malloc serves the calls. */
static inline size_t serve_size_for(other_allocator which, size_t size, size_t alignment)
{
    return serve_is_direct(which) && likely(size <= LARGEST_PLAIN_BYTES)
               ? serve_heap_size_for(size, alignment)
               : serve_size_slowly(size, alignment, which);
}

/* NULL with errno set, for a request that is refused out of hand. */
void *serve_refuse(int error);

/* The bytes of an array. A product that overflows becomes a size that no heap can serve. */
static inline size_t serve_product(size_t count, size_t size)
{
    size_t total = 0;
    return __builtin_mul_overflow(count, size, &total) ? SIZE_MAX : total;
}

static inline bool serve_is_alignment(size_t value)
{
    return value != 0 && (value & (value - 1)) == 0;
}

/* Those that allocate return NULL with errno set to ENOMEM. */
void *serve_allocate_as(other_allocator which, serve_request request);
void *serve_allocate_slowly(size_t size, other_allocator which);
void *serve_allocate_zeroed(other_allocator which, size_t size);

static inline void *serve_allocate(other_allocator which, size_t size)
{
    return serve_is_direct(which) ? heap_allocate(size) : serve_allocate_slowly(size, which);
}

static inline void *serve_allocate_aligned(other_allocator which, size_t size, size_t alignment)
{
    return likely(alignment <= BLOCK_ALIGNMENT)
               ? serve_allocate(which, size)
               : serve_allocate_as(which, (serve_request){.size = size, .alignment = alignment});
}

/* As posix_memalign and pvalloc. */
int serve_allocate_into(other_allocator which, void **result, size_t alignment, size_t size);
void *serve_allocate_pages(other_allocator which, size_t size);

void serve_free_slowly(void *block, other_allocator which);

/* These libraries take any size up to the usable one in a sized free, so CHECK is not told it. */
static inline void serve_free(other_allocator which, void *block)
{
    if (!serve_is_direct(which) || !heap_push(block))
        serve_free_slowly(block, which);
}

/* 0 for NULL. */
size_t serve_usable_size(other_allocator which, const void *block);

/* `block` may be NULL, and a size of 0 gives the smallest block. After NULL the block is as it was.
 */
void *serve_resize_as(other_allocator which, void *block, serve_request request);

static inline void *serve_resize(other_allocator which, void *block, serve_request request)
{
    bool is_as_realloc = serve_is_direct(which) && request.size - 1 < LARGEST_PLAIN_BYTES &&
                         request.alignment <= BLOCK_ALIGNMENT && !request.zeroed && block != NULL;
    return likely(is_as_realloc) ? resize_block(block, request.size)
                                 : serve_resize_as(which, block, request);
}

/* Tries to make a block hold `size` bytes and not many more. Returns its usable size either way. */
size_t serve_resize_in_place(other_allocator which, void *block, size_t size);

/* Whether an address, which may be anything, lies in nodalloc's heap. */
bool serve_owns(const void *address);
