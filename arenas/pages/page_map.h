/* From an address to what free needs to know of it.
 *
 * Each unit has a route, which is its home arena and size class, and the id of its descriptor. A
 * superblock has them in all of its units, and a large block in its first. Route 0 means that no
 * block lies there. Entries are written by the thread that holds the pages, and read by threads
 * that hold a block of theirs, so they need no order of their own.
 *
 * A leaf covers a window of 4 GiB. Windows past the root's reach are kept on a list. Most heaps fit
 * the window in which they began, so its routes have a copy at a fixed address. That saves free a
 * load that all its others wait for. A route that the copy lacks only costs a slow path. */
#pragma once

#include <stdalign.h>

#include "arenas/base/atomics.h"
#include "arenas/base/numbers.h"
#include "arenas/base/system.h"

enum {
    /* The grain of the page map and the page heap, and so the smallest superblock. A finer one
     * would take more entries, and a coarser one more memory for each class that a thread uses. */
    UNIT_SHIFT = 14,
    UNIT_BYTES = 1 << UNIT_SHIFT,

    WINDOW_SHIFT = 32, /* a 32-bit move then gives the offset in the window */
    WINDOW_UNITS = 1 << (WINDOW_SHIFT - UNIT_SHIFT),
    ROOT_WINDOWS = 1 << (48 - WINDOW_SHIFT), /* the kernel maps higher only when asked to */

    CLASS_BITS = 7, /* the fewest that number every size class */
    CLASS_LIMIT = 1 << CLASS_BITS,
};
#define WINDOW_BYTES ((uintptr_t)1 << WINDOW_SHIFT)

typedef uint32_t size_class;
typedef uint32_t route; /* home << CLASS_BITS | class; homes count from 1 */

typedef struct page_map_leaf {
    _Atomic route routes[WINDOW_UNITS];
    _Atomic uint32_t descriptors[WINDOW_UNITS];
    _Atomic(void *) shadow; /* NODALLOC_CHECK's */
    struct page_map_leaf *next;
    uintptr_t window;
} page_map_leaf;

typedef struct {
    alignas(SMALLEST_PAGE) _Atomic route first_routes[WINDOW_UNITS];
    _Atomic(page_map_leaf *) leaves[ROOT_WINDOWS];
} page_map_root;

extern page_map_root page_map __attribute__((visibility("hidden")));
extern _Atomic uintptr_t page_map_first_window __attribute__((visibility("hidden")));

static inline route route_of(uint32_t home, size_class class)
{
    return home << CLASS_BITS | class;
}

static inline uint32_t route_home(route self)
{
    return self >> CLASS_BITS;
}

static inline size_class route_class(route self)
{
    return self % CLASS_LIMIT;
}

static inline uint32_t unit_in_window(const void *address)
{
    return (uint32_t)(uintptr_t)address >> UNIT_SHIFT;
}

static inline bool in_same_unit(const void *a, const void *b)
{
    return ((uintptr_t)a ^ (uintptr_t)b) < UNIT_BYTES;
}

static inline bool page_map_in_root(const void *address)
{
    return (uintptr_t)address >> WINDOW_SHIFT < ROOT_WINDOWS;
}

static inline bool page_map_in_first_window(const void *address)
{
    return (uintptr_t)address >> WINDOW_SHIFT == fast_load(&page_map_first_window);
}

/* For the fast paths: the route, or 0 if it takes more to tell. */
static inline route page_map_quick_route(const void *address)
{
    if (likely(page_map_in_first_window(address)))
        return fast_load(&page_map.first_routes[unit_in_window(address)]);
    /* Nor for window 0, whose entry would cost a page fault at the first free of NULL. */
    if (unlikely(((uintptr_t)address >> WINDOW_SHIFT) - 1 >= ROOT_WINDOWS - 1))
        return 0;
    page_map_leaf *leaf = fast_load(&page_map.leaves[(uintptr_t)address >> WINDOW_SHIFT]);
    return likely(leaf != NULL) ? fast_load(&leaf->routes[unit_in_window(address)]) : 0;
}

page_map_leaf *page_map_far_leaf(const void *address);

/* NULL if the window was never covered. */
static inline page_map_leaf *page_map_leaf_of(const void *address)
{
    if (unlikely(!page_map_in_root(address)))
        return page_map_far_leaf(address);
    /* Acquire: pairs with the publication of the leaf. */
    return atomic_load_explicit(&page_map.leaves[(uintptr_t)address >> WINDOW_SHIFT],
                                memory_order_acquire);
}

static inline route page_map_route(const void *address)
{
    page_map_leaf *leaf = page_map_leaf_of(address);
    return leaf != NULL ? relaxed_load(&leaf->routes[unit_in_window(address)]) : 0;
}

/* The id of the descriptor, or 0. */
static inline uint32_t page_map_descriptor(const void *address)
{
    page_map_leaf *leaf = page_map_leaf_of(address);
    return leaf != NULL ? relaxed_load(&leaf->descriptors[unit_in_window(address)]) : 0;
}

/* Tells of a page heap's new pages. The first call chooses the first window. */
void page_map_note_growth(const void *address);

/* Makes room for the entries of a range. False if there is no memory. */
bool page_map_cover(const void *start, size_t size);

/* A mapping that moves cannot be moved back, so a leaf for its new place is taken beforehand.
 * page_map_cover_with cannot fail, and keeps the leaf for the next move if it was not needed. */
page_map_leaf *page_map_take_leaf(void);
void page_map_cover_with(const void *address, page_map_leaf *leaf);
void page_map_drop_leaf(page_map_leaf *leaf);

/* Gives back the pages that hold the entries of a range, which the caller holds, within one window.
 */
void page_map_discard(const void *start, size_t size);

/* Writes the entries of one unit, as page_map_set does. */
static inline void page_map_set_unit(const void *address, route value, uint32_t descriptor_id)
{
    page_map_leaf *leaf = page_map_leaf_of(address);
    uint32_t unit = unit_in_window(address);
    atomic_step(&leaf->routes[unit], STEP_STORE);
    relaxed_store(&leaf->descriptors[unit], descriptor_id);
    relaxed_store(&leaf->routes[unit], value);
    if (page_map_in_first_window(address))
        relaxed_store(&page_map.first_routes[unit], value);
}

/* Writes the entries of `size` bytes from `start`, which are covered. Zeros clear them. */
void page_map_set(const void *start, size_t size, route value, uint32_t descriptor_id);
