/* Where a block of about a page or more starts within the room that it has.
 *
 * Such blocks would all start at the same offset in a page, and a loop over several of them would
 * fight over one set of the CPU's cache. So the program gets an address some cache lines further
 * on. That is the address which it frees, and which caches and stores then hold: whoever hands a
 * block out again goes back to its origin first. */
#pragma once

#include "arenas/blocks/size_class.h"

enum {
    /* Sixteen places or more: 64 arrays then come to four in a set, which has eight ways or more.
     */
    STAGGER_PADDING = 1 << 10,
    /* A shorter block gets this part of its size. That takes a round size into the next class,
     * which has room for more, and leaves any size within 15% of what it asked for. */
    PADDING_DIVISOR = 64,
    /* A size so little under a page was chosen to fill one, and glibc does not stagger it. */
    HEADER_ROOM = 24,
};

/* `size`, a multiple of `alignment`, with room for staggering. Padding is of no use to a block
 * that is aligned as widely. */
static inline size_t stagger_padded(size_t size, size_t alignment)
{
    if (!STAGGERS || size <= LARGEST_PLAIN_BYTES || alignment >= STAGGER_PADDING ||
        size - (SMALLEST_PAGE - HEADER_ROOM) < HEADER_ROOM)
        return size;
    /* Twice as much where that passes a power of two, whose class would put 4,000 or 8,000 bytes
     * at the same few offsets. */
    size_t padding = size / PADDING_DIVISOR;
    padding <<= (size ^ (size + 2 * padding)) > size;
    return size + round_up(smaller(padding, STAGGER_PADDING), larger(alignment, 1));
}

/* The class of a plain malloc. `size` is at most PTRDIFF_MAX. */
static inline size_class class_of_request(size_t size)
{
    return class_of_size(stagger_padded(size, 1));
}

static inline size_t stagger_of(const class_shape *shape, const void *block)
{
    return round_down((uintptr_t)block & shape->stagger_mask, CACHE_LINE);
}

static inline char *stagger_origin(const class_shape *shape, void *block)
{
    return (char *)((uintptr_t)block - stagger_of(shape, block));
}

/* An offset of at most `room`, which is under a page. It follows from the address, so a block that
 * is reused keeps its cache lines. Two rounds of mixing leave no stride with a pattern. */
static inline size_t stagger_choose(const void *address, size_t room, size_t alignment)
{
    uint64_t mixed = (uintptr_t)address * GOLDEN_RATIO;
    mixed = (mixed ^ mixed >> 32) * GOLDEN_RATIO >> 32;
    return round_down(mixed * ((room | (CACHE_LINE - 1)) + 1) >> 32, larger(alignment, CACHE_LINE));
}

/* Places `size` bytes in a block of this shape, within the pages that `padded` bytes would reach.
 */
static inline void *stagger_in_class(const class_shape *shape, void *block, size_t size,
                                     size_t padded, size_t alignment)
{
    char *origin = stagger_origin(shape, block);
    size_t room = smaller(round_up(padded, SMALLEST_PAGE), shape->size) - size;
    return origin + stagger_choose(origin, smaller(room, shape->stagger_mask), alignment);
}
