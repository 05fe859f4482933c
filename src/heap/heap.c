/* The slow paths of a program that uses no optional feature. */
#include "src/heap/heap.h"

#include <errno.h>
#include <string.h>

#include "arenas/blocks/direct.h"
#include "arenas/blocks/witness.h"
#include "src/beacon/mailbox.h"
#include "src/cache/overflow.h"
#include "src/cache/shedding.h"
#include "src/heap/core.h"
#include "src/heap/deferred.h"
#include "src/heap/heartbeat.h"
#include "src/heap/ownership.h"
#include "src/heap/refusal.h"
#include "src/heap/sampling.h"
#include "src/heap/shrink.h"
#include "src/heap/side_path.h"
#include "src/profile/triggers.h"

static inline void *take_of_class(cache *own, arena *named, size_class class)
{
    bool is_cached = own != NULL && named == NULL;
    if (likely(is_cached && (own->arena->pages.heap == &boot_heap || bin_count(own, class) != 0)))
        return cache_take(own, class);
    arena *home = core_arena(own, named);
    return is_cached && home == own->arena ? cache_take(own, class)
                                           : direct_allocate(home, class_shapes[class].size);
}

static void *take_pages(cache *own, heap_request request)
{
    arena *home = core_arena(own, request.home);
    if (!request.has_headroom) /* or else realloc has chosen, by the size that was asked for */
        home = arena_for_size(home, request.size);
    return large_allocate_staggered(home, request.size, larger(request.alignment, 1), request.kind);
}

/* The paper's malloc: a block of its size class from the cache, or else pages of its own. */
static inline void *try_take(cache *own, heap_request request)
{
    size_t size = core_size_for_class(request);
    if (likely(size != 0 && size <= LARGEST_PLAIN_BYTES))
        return take_of_class(own, request.home, class_from_table(size));
    size_t padded = stagger_padded(size, request.alignment);
    size_class class = size != 0 ? class_of_size(padded) : LARGE_CLASS;
    if (class == LARGE_CLASS || (own != NULL && request.home == NULL && request.alignment == 0 &&
                                 witness_is_due(own->arena, size)))
        return take_pages(own, request);
    void *block = take_of_class(own, request.home, class);
    return block != NULL
               ? stagger_in_class(&class_shapes[class], block, size, padded, request.alignment)
               : NULL;
}

static __attribute__((noinline, cold)) void *take_after_refusal(cache *own, heap_request request)
{
    size_t size = larger(request.size, request.alignment);
    void *block = NULL;
    for (unsigned refusals = 1; block == NULL && refusal_make_room(own, size, refusals); refusals++)
        block = try_take(own, request);
    return block != NULL || request.has_headroom ? block : refusal_scavenge(request);
}

static inline __attribute__((always_inline)) void *take(cache *own, heap_request request)
{
    if (own != NULL)
        heartbeat_before_allocation(own, request.size);
    void *block = try_take(own, request);
    if (unlikely(block == NULL))
        block = take_after_refusal(own, request);
    if (own != NULL)
        heartbeat_after_allocation(own);
    return block;
}

/* The paper's free. Returns about how many bytes went back to the arenas. */
static inline size_t give(cache *own, void *block, route where)
{
    if (own != NULL && route_class(where) != LARGE_CLASS)
        return cache_put(own, cache_bin_for(own, where), block);
    descriptor *owner = descriptor_of(block);
    size_t size = owner->class == LARGE_CLASS ? owner->pages.size : descriptor_shape(owner)->size;
    thread_set_cache_aside(true);
    if (owner->class == LARGE_CLASS)
        large_free(owner);
    else
        arena_return_block(thread_arena_now(), block);
    thread_set_cache_aside(false);
    return size;
}

static __attribute__((noinline)) void give_deferred(cache *own)
{
    for (void *block = deferred_take_all(); block != NULL;) {
        void *next = *(void **)block;
        give(own, block, page_map_route(block));
        block = next;
    }
}

void heap_shrink(size_t bytes)
{
    if (thread_is_reentered())
        return;
    thread_set_cache_aside(true);
    shrink_step(bytes);
    thread_set_cache_aside(false);
}

static inline void leave(cache *own, size_t bytes)
{
    if (shrink_is_due())
        heap_shrink(bytes);
    if (unlikely(deferred_has_any()) && !thread_is_reentered())
        give_deferred(own);
    thread_leave(own);
    if (mailbox_has_mail() && own != NULL)
        mailbox_serve();
}

void *core_take(cache *own, heap_request request)
{
    return take(own, request);
}

void core_leave(cache *own, size_t bytes)
{
    leave(own, bytes);
}

void *core_out_of_memory(void)
{
    triggers_note_failure();
    errno = ENOMEM;
    return NULL;
}

static inline __attribute__((always_inline)) void *allocate(heap_request request)
{
    if (request.size > PTRDIFF_MAX || request.alignment > PTRDIFF_MAX)
        return core_out_of_memory();
    if (any_feature_is_on())
        return side_allocate(request);
    cache *own = thread_enter(FOR_ALLOCATION);
    void *block = take(own, request);
    if (unlikely(block == NULL) && !request.has_headroom)
        core_out_of_memory();
    leave(own, block != NULL ? request.size : 0);
    return block;
}

void *heap_allocate_as(heap_request request)
{
    return allocate(request);
}

static __attribute__((noinline)) void *allocate_plain(size_t size)
{
    return allocate((heap_request){.size = size});
}

/* Most calls that the sampler stops are no samples. Each has been counted down already. */
static __attribute__((noinline)) void *allocate_while_sampling(cache *own, size_t size)
{
    void *block = NULL;
    size_band *band = sampler_band(&own->sampler, size);
    size_t bytes = larger(size, 1) * own->sampler.stride;
    if (!band_misses(band, bytes) || !(sampling_resume_countdown(own) || heartbeat_skip(own)))
        return allocate_plain(size);
    band_pass(band, bytes);
    return cache_pop(own, class_from_table(size), 0, &block) ? block : allocate_plain(size);
}

static __attribute__((noinline, flatten)) void *allocate_at_beat(size_t size)
{
    void *block = NULL;
    if (unlikely(this_thread.fast->sampler.stride != 0))
        return allocate_while_sampling(this_thread.fast, size);
    return heartbeat_skip(this_thread.fast) && heap_pop(size, &block) ? block
                                                                      : allocate_plain(size);
}

/* The fast path of the staggered classes. */
static inline bool pop_staggered(size_t size, size_t alignment, void **block)
{
    size_t padded = stagger_padded(size, alignment);
    if (!STAGGERS || size <= LARGEST_PLAIN_BYTES || !sampling_may_skip(larger(size, padded)))
        return false;
    cache *own = this_thread.fast;
    size_class class = class_from_coarse_table(padded);
    int32_t work = (int32_t)heartbeat_work(own, size);
    if (!cache_pop(own, class, work, block) && (*block = overflow_take(own, class, work)) == NULL)
        return false;
    *block = stagger_in_class(&class_shapes[class], *block, size, padded, alignment);
    return true;
}

__attribute__((noinline)) void *heap_allocate_slowly(size_t size)
{
    void *block = NULL;
    if (size <= LARGEST_PLAIN_BYTES)
        return relaxed_load(&this_thread.fast->countdown) < 0 ? allocate_at_beat(size)
                                                              : allocate_plain(size);
    return pop_staggered(size, 1, &block) ? block : allocate_plain(size);
}

void *heap_allocate_aligned(size_t alignment, size_t size)
{
    void *block = NULL;
    if (alignment <= UNIT_BYTES && size <= LARGEST_CLASS_BYTES) {
        size_t rounded = round_up(larger(size, 1), alignment);
        if (heap_pop(rounded, &block) || pop_staggered(rounded, alignment, &block))
            return block;
    }
    return heap_allocate_as((heap_request){.size = size, .alignment = alignment});
}

void *heap_allocate_zeroed(size_t size)
{
    if (size > OWN_PAGES_BYTES)
        return heap_allocate_as((heap_request){.size = size, .kind = LARGE_ZEROED});
    void *block = heap_allocate(size);
    return block != NULL ? memset(block, 0, size) : NULL;
}

void core_free(void *block, route where)
{
    cache *own = thread_enter(FOR_FREE);
    size_t released = 0;
    if (unlikely(thread_is_reentered())) {
        deferred_add(block, ownership_usable_size(block, where));
    } else {
        /* If this is its second free, only its anchor can tell. */
        released = give(block != this_thread.last_uncached ? own : NULL, block, where);
        this_thread.last_uncached = own == NULL ? block : NULL;
    }
    if (heartbeat_after_free(own, released))
        cache_watch(own, cache_bin_for(own, where), block);
    leave(own, released);
}

static __attribute__((noinline)) void free_block(void *block, size_t size)
{
    route where = ownership_route(block);
    if (any_feature_is_on() || unlikely(where == 0))
        side_free(block, size, where);
    else
        core_free(block, where);
}

__attribute__((noinline)) void heap_free_slowly(void *block, size_t size)
{
    if (block == NULL)
        return;
    size_t index = heap_quick_bin(block);
    if (shedding_push(this_thread.fast, index, block))
        return;
    if (!overflow_put(this_thread.fast, index, block))
        free_block(block, size);
    else if (shrink_is_due())
        leave(thread_enter(FOR_FREE), class_shapes[index].size);
}
