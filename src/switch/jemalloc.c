/* jemalloc's calls, but for mallctl. Flags that name a thread cache are ignored, and so are those
 * that name an arena with no extent hooks. */
#include <string.h>

#include "arenas/pages/zero_pages.h"
#include "src/switch/figures.h"
#include "src/switch/jemalloc_library.h"

enum { PLAIN_ALIGNMENT = 4 }; /* the logarithm of BLOCK_ALIGNMENT */
_Static_assert(1 << PLAIN_ALIGNMENT == BLOCK_ALIGNMENT, "flags up to this ask for nothing");

/* Programs set these two, and a static link must not fetch jemalloc for them. */
EXPORT __attribute__((weak)) void (*malloc_message)(void *argument, const char *message);
EXPORT __attribute__((weak)) const char *malloc_conf;

EXPORT void *mallocx(size_t size, int flags) __attribute__((weak));
EXPORT void dallocx(void *block, int flags) __attribute__((weak));
EXPORT size_t nallocx(size_t size, int flags) __attribute__((weak));

static size_t alignment_of(int flags)
{
    return (size_t)1 << (flags & ALIGNMENT_BITS);
}

static serve_request request_of(size_t size, int flags)
{
    return (serve_request){size, alignment_of(flags), (flags & ZERO_FLAG) != 0};
}

/* jemalloc's block must be no shorter than our nallocx has said. */
static size_t size_for_jemalloc(size_t size, int flags)
{
    return jemalloc_serves_itself() ? size
                                    : larger(serve_heap_size_for(size, alignment_of(flags)), size);
}

/* Leaves whole pages of zeros alone, which may never have been touched. */
static void clear(char *start, char *end)
{
    char *first = (char *)round_up((uintptr_t)start, SMALLEST_PAGE);
    char *last = (char *)round_down((uintptr_t)end, SMALLEST_PAGE);
    if (first >= last) {
        memset(start, 0, (size_t)(end - start));
        return;
    }
    memset(start, 0, (size_t)(first - start));
    for (; first < last; first += SMALLEST_PAGE) {
        if (!page_is_zero(first))
            memset(first, 0, SMALLEST_PAGE);
    }
    memset(last, 0, (size_t)(end - last));
}

/* In jemalloc a block ends where nallocx says, and MALLOCX_ZERO clears a growing block from there.
 * Ours may be longer, and nothing remembers what was asked for. So the rest is kept clear.
 *
 * A block that grows in small steps into long headroom would have it read at each step. So each
 * thread remembers where the clear part of its last block starts. */
static void *with_clear_slack(char *block, size_t size, int flags, bool is_unchanged)
{
    static _Thread_local char *clear_from;
    if (block == NULL)
        return NULL;
    size_t promised = serve_size_for(JEMALLOC, size, alignment_of(flags));
    size_t usable = serve_usable_size(JEMALLOC, block);
    bool has_grown = is_unchanged && clear_from > block && clear_from <= block + promised;
    clear_from = block + promised;
    if (promised == 0 || promised >= usable || !serve_owns(block))
        return block;
    /* Another thread may have resized it since, which would show just past the end. */
    if (!has_grown || usable - promised < SMALLEST_PAGE || !page_is_zero(clear_from))
        clear(clear_from, block + usable);
    return block;
}

static __attribute__((noinline)) void *allocate_slowly(size_t size, int flags)
{
    if (jemalloc_makes(flags))
        return JEMALLOCS(mallocx)(size_for_jemalloc(size, flags), jemalloc_flags(flags));
    if (size <= LARGEST_PLAIN_BYTES && (flags & ALIGNMENT_BITS) <= PLAIN_ALIGNMENT)
        return (flags & ZERO_FLAG) != 0 ? serve_allocate_zeroed(JEMALLOC, size)
                                        : serve_allocate(JEMALLOC, size);
    void *block = serve_allocate_as(JEMALLOC, request_of(size, flags));
    return (flags & ZERO_FLAG) != 0 ? block : with_clear_slack(block, size, flags, false);
}

__attribute__((hot, aligned(CACHE_LINE))) void *mallocx(size_t size, int flags)
{
    if (unlikely(((unsigned)flags & relaxed_load(&jemalloc_telling_flags)) > PLAIN_ALIGNMENT ||
                 size > LARGEST_PLAIN_BYTES || !serve_is_direct(JEMALLOC)))
        return allocate_slowly(size, flags);
    return heap_allocate(size);
}

static __attribute__((noinline)) void free_slowly(void *block, int flags)
{
    if (jemalloc_owns(block))
        JEMALLOCS(dallocx)(block, jemalloc_flags(flags));
    else
        serve_free_slowly(block, JEMALLOC);
}

__attribute__((hot, aligned(CACHE_LINE))) void dallocx(void *block, int flags)
{
    if (!serve_is_direct(JEMALLOC) || !heap_push(block))
        free_slowly(block, flags);
}

SERVED_OFTEN(void sdallocx(void *block, size_t size, int flags))
{
    (void)size;
    if (!serve_is_direct(JEMALLOC) || !heap_push(block))
        free_slowly(block, flags);
}

static __attribute__((noinline)) size_t size_slowly(size_t size, int flags)
{
    return jemalloc_serves_itself() ? JEMALLOCS(nallocx)(size, flags)
                                    : serve_size_slowly(size, alignment_of(flags), JEMALLOC);
}

__attribute__((hot, aligned(CACHE_LINE))) size_t nallocx(size_t size, int flags)
{
    if (unlikely((flags & ALIGNMENT_BITS) > PLAIN_ALIGNMENT || size > LARGEST_PLAIN_BYTES ||
                 !serve_is_direct(JEMALLOC)))
        return size_slowly(size, flags);
    return serve_heap_size_for(size, 0);
}

SERVED(size_t sallocx(const void *block, int flags))
{
    return jemalloc_owns(block) ? JEMALLOCS(sallocx)(block, flags)
                                : serve_usable_size(JEMALLOC, block);
}

static void *move_to_jemalloc(void *block, size_t size, int flags)
{
    void *moved = allocate_slowly(size, flags);
    if (moved != NULL) {
        size_t kept = smaller(serve_usable_size(JEMALLOC, block), size_for_jemalloc(size, flags));
        memcpy(moved, block, kept);
        serve_free(JEMALLOC, block);
    }
    return moved;
}

SERVED(void *rallocx(void *block, size_t size, int flags))
{
    if (block == NULL)
        return allocate_slowly(size, flags);
    if (jemalloc_owns(block))
        return JEMALLOCS(rallocx)(block, size_for_jemalloc(size, flags), jemalloc_flags(flags));
    if (jemalloc_makes(flags) && page_map_route(block) != 0)
        return move_to_jemalloc(block, size, flags);
    size_t before = serve_usable_size(JEMALLOC, block);
    void *resized = serve_resize(JEMALLOC, block, request_of(size, flags));
    return with_clear_slack(resized, size, flags,
                            resized == block && serve_usable_size(JEMALLOC, block) == before);
}

/* It tells the program the whole usable size, so it leaves no slack. */
SERVED(size_t xallocx(void *block, size_t size, size_t extra, int flags))
{
    if (jemalloc_owns(block))
        return JEMALLOCS(xallocx)(block, size, extra, jemalloc_flags(flags));
    size_t before = serve_usable_size(JEMALLOC, block);
    size_t most = size + smaller(extra, SIZE_MAX - size);
    size_t after = serve_resize_in_place(JEMALLOC, block, most);
    if (after < size && most != size)
        after = serve_resize_in_place(JEMALLOC, block, size);
    if ((flags & ZERO_FLAG) != 0 && after > before)
        memset((char *)block + before, 0, after - before);
    return after;
}

SERVED(void malloc_stats_print(void (*write)(void *, const char *), void *argument,
                               const char *options))
{
    if (jemalloc_serves_itself())
        JEMALLOCS(malloc_stats_print)(write, argument, options);
    else
        figures_print(write != NULL ? write : malloc_message, argument,
                      options != NULL && strchr(options, 'J') != NULL);
}
