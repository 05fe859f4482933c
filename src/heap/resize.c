#include "src/heap/resize.h"

#include <errno.h>
#include <string.h>

#include "arenas/blocks/stagger.h"
#include "arenas/pages/zero_pages.h"
#include "src/heap/core.h"
#include "src/heap/foreign.h"
#include "src/heap/heap.h"
#include "src/heap/heartbeat.h"
#include "src/heap/ownership.h"
#include "src/heap/refusal.h"
#include "src/heap/sampling.h"
#include "src/heap/shrink.h"
#include "src/loader/aside.h"

/* A block that would fit a smaller class moves there, so that one which is shrunk to fit does. */
static inline bool class_still_suits(size_class class, size_t usable, size_t size)
{
    size_t below = class_shapes[class - 1].size;
    return size <= usable && (likely(size > below) || stagger_padded(size, 1) > below);
}

/* Growth leaves a quarter unused at most. A watched block keeps the size that it was made with. */
static inline bool pages_still_suit(descriptor *owner, size_t size)
{
    return large_usable(owner) - size <= size / 4 && size <= large_usable(owner) &&
           relaxed_load(large_watch(owner)) == 0;
}

static page_run own_pages(void *block)
{
    return route_class(page_map_route(block)) == LARGE_CLASS ? descriptor_of(block)->pages
                                                             : (page_run){0};
}

static void *copy_to(void *moved, void *block, size_t usable, size_t size)
{
    if (moved == NULL) /* a block can always shrink where it is */
        return size <= usable ? block : NULL;
    size = smaller(usable, size);
    if (size > OWN_PAGES_BYTES)
        large_pages_move(&descriptor_home(descriptor_of(block))->pages, moved, block, size,
                         own_pages(block));
    else
        memcpy(moved, block, size);
    heap_free(block);
    return moved;
}

static void *resize_pages(void *block, size_t size, bool may_move)
{
    descriptor *owner = descriptor_of(block);
    /* The shadow could not follow a mapping that moves without the risk of failing afterwards. */
    may_move = may_move && !check_is_on();
    cache *own = thread_enter(FOR_ALLOCATION);
    size_t before = owner->pages.size;
    void *resized = large_resize(owner, size, may_move);
    /* A copy would need room for both blocks. But no room helps a mapping that is split. */
    bool refused = resized == NULL && may_move && owner->pages.region == NULL &&
                   !large_pages_are_detached(owner->pages) &&
                   relaxed_load(large_watch(owner)) == 0 &&
                   system_is_one_mapping(owner->pages.start, before);
    for (unsigned refusals = 1;
         resized == NULL && refused && refusal_make_room(own, excess(size, before), refusals);
         refusals++)
        resized = large_resize(owner, size, may_move);
    if (before != owner->pages.size)
        sampling_note_new_pages(own, resized, size);
    heartbeat_after_free(own, excess(before, owner->pages.size));
    size_t change = larger(before, owner->pages.size) - smaller(before, owner->pages.size);
    if (shrink_is_due())
        heap_shrink(change);
    thread_leave(own);
    return resized;
}

/* The free pages behind a run lie on its home's node. A mapping grows by fresh ones, under the
 * policy that it has. */
static bool belongs_elsewhere(void *block, size_t usable, size_t size)
{
    descriptor *owner = descriptor_of(block);
    arena *home = descriptor_home(owner);
    return arena_lacks_large_policy(home, size) ||
           (size > usable && owner->pages.region != NULL && !home->named &&
            home->pages.heap != arena_for_size(thread_arena_now(), size)->pages.heap);
}

static void *allocate_successor(void *block, size_t usable, size_t size)
{
    arena *home = descriptor_home(descriptor_of(block));
    heap_request request = {.size = size, .home = home->named ? home : NULL};
    if (size <= usable || size <= OWN_PAGES_BYTES)
        return request.home != NULL ? heap_allocate_as(request) : heap_allocate(size);

    if (!home->named && arena_lacks_large_policy(thread_arena_now(), size))
        request.home = arena_for_large(NULL, size);
    /* One leap is no sign of more growth, and its room may stay untouched. */
    request.kind = size / LEAP_FACTOR <= usable ? LARGE_GROWING : LARGE_PLAIN;
    if (request.kind == LARGE_GROWING && STAGGERS && usable >= CHUNK_BYTES / 2 &&
        pages_look_filled(block, usable))
        request.kind = LARGE_FILLING;
    request.size = large_with_headroom(size, usable);
    request.has_headroom = request.size != size;
    void *moved = heap_allocate_as(request);
    if (moved != NULL || !request.has_headroom)
        return moved;
    request.size = size;
    request.has_headroom = false;
    return heap_allocate_as(request);
}

static __attribute__((noinline)) void *resize_slowly(void *block, size_t size)
{
    route where = ownership_route(block);
    if (where == 0)
        return foreign_realloc(block, size);
    if (check_is_on())
        check_is_live(block);
    if (size > PTRDIFF_MAX) {
        errno = ENOMEM;
        return NULL;
    }
    size_t usable = ownership_usable_size(block, where);
    void *resized = NULL;
    bool has_class = route_class(where) != LARGE_CLASS || sampling_class_bytes(block) != 0;
    bool has_pages = !has_class && size > OWN_PAGES_BYTES;
    if (has_class ? class_still_suits(class_of_size(usable), usable, size)
                  : size == usable && !belongs_elsewhere(block, usable, size))
        resized = block;
    else if (has_pages && !belongs_elsewhere(block, usable, size))
        resized = resize_pages(block, size, true);
    if (resized == NULL)
        resized = copy_to(allocate_successor(block, usable, size), block, usable, size);
    /* What was given back for the sake of the copy may have lain just behind the block. */
    if (resized == NULL && has_pages)
        resized = resize_pages(block, size, true);
    /* Once nodalloc has stepped aside, the successor is another allocator's. */
    if (resized == NULL || (aside_is_on() && ownership_route(resized) == 0))
        return resized;
    if (check_is_on())
        check_mark_live(resized, size);
    sampling_note_size(resized, size);
    return resized;
}

/* Between two classes of the thread's own arena. */
static __attribute__((noinline)) void *move_small(void *block, size_t usable, size_t size)
{
    return copy_to(heap_allocate(size), block, usable, size);
}

/* From pages of its own to a class. */
static __attribute__((noinline)) void *move_to_class(void *block, route where, size_t size)
{
    descriptor *owner = descriptor_of(block);
    void *moved = descriptor_home(owner)->named ? NULL : heap_allocate(size);
    if (moved == NULL)
        return resize_slowly(block, size);
    memcpy(moved, block, smaller(size, large_usable(owner)));
    core_free(block, where);
    return moved;
}

static __attribute__((noinline)) void *keep_if_placed(void *block, descriptor *owner, size_t size)
{
    return arena_lacks_large_policy(descriptor_home(owner), size) ? resize_slowly(block, size)
                                                                  : block;
}

static inline void *resize_large(void *block, route where, size_t size)
{
    /* Another allocator's block may share a unit with a mapping that is just being freed. */
    uint32_t id = where != 0 && !any_feature_is_on() ? page_map_descriptor(block) : 0;
    descriptor *owner = id != 0 ? metadata_at(id) : NULL;
    if (owner == NULL || block != descriptor_large_block(owner))
        return resize_slowly(block, size);
    if (size <= OWN_PAGES_BYTES && size != large_usable(owner))
        return move_to_class(block, where, size);
    if (!pages_still_suit(owner, size))
        return resize_slowly(block, size);
    return size < LEAST_LARGE_MIN ? block : keep_if_placed(block, owner, size);
}

void *resize_block(void *block, size_t size)
{
    route where = page_map_quick_route(block);
    size_class class = route_class(where);
    if (unlikely(class == LARGE_CLASS))
        return resize_large(block, where, size);
    if (fast_paths_are_off())
        return resize_slowly(block, size);
    size_t usable = class_shapes[class].size - stagger_of(&class_shapes[class], block);
    if (likely(class_still_suits(class, usable, size)))
        return block;
    bool stays_small = size <= OWN_PAGES_BYTES && (where ^ this_thread.fast->home) == class;
    return stays_small ? move_small(block, usable, size) : resize_slowly(block, size);
}

bool resize_in_place(void *block, size_t size)
{
    route where = ownership_route(block);
    if (where != 0 && check_is_on())
        check_is_live(block);
    return where != 0 && route_class(where) == LARGE_CLASS && sampling_class_bytes(block) == 0 &&
           (size == large_usable(descriptor_of(block)) ||
            (!arena_lacks_large_policy(descriptor_home(descriptor_of(block)), size) &&
             resize_pages(block, size, false) != NULL));
}
