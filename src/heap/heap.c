#include "src/heap/heap.h"

#include <errno.h>
#include <string.h>

#include "arenas/base/ledger.h"
#include "arenas/base/locking.h"
#include "arenas/base/policy.h"
#include "arenas/blocks/direct.h"
#include "arenas/blocks/witness.h"
#include "arenas/pages/unmapping.h"
#include "src/beacon/mailbox.h"
#include "src/cache/shedding.h"
#include "src/heap/background.h"
#include "src/heap/foreign.h"
#include "src/heap/heartbeat.h"
#include "src/heap/ownership.h"
#include "src/heap/padding.h"
#include "src/heap/sampling.h"
#include "src/heap/shrink.h"
#include "src/heap/trim.h"
#include "src/loader/aside.h"
#include "src/profile/triggers.h"
#include "src/secret/secret_block.h"
#include "src/secret/secret_heap.h"

/* Half the address space. No purge could make room for so much. */
#define BEYOND_ANY_MEMORY ((size_t)1 << 46)

enum { MOST_REFUSALS = 16 }; /* of one call; each after the second means a race that it lost */

static size_t aligned_size(size_t size, size_t alignment)
{
    return round_up(larger(size, 1), larger(alignment, 1));
}

static bool is_staggered(size_t size)
{
    return STAGGERS && size > LARGEST_PLAIN_BYTES;
}

/* What to find a class for. `size` is a multiple of the alignment. */
static inline size_t padded_size(const cache *own, size_t size, size_t alignment)
{
    return stagger_suits(alignment) ? padding_added(own, size) : size;
}

/* A cache follows its thread to another node with some delay. Meanwhile the thread takes nothing
 * new from the cache's arena, or it would leave remote pages in that node's heap. */
static arena *arena_for_new_memory(cache *own)
{
    arena *here = thread_arena_now();
    return own != NULL && own->arena->pages.heap == here->pages.heap ? own->arena : here;
}

static void *take_of_class(cache *own, arena *named, size_class class)
{
    bool is_cached = own != NULL && named == NULL;
    if (likely(is_cached && (own->arena->pages.heap == &boot_heap || bin_count(own, class) != 0)))
        return cache_take(own, class);
    arena *home = named != NULL ? named : arena_for_new_memory(own);
    return is_cached && home == own->arena ? cache_take(own, class)
                                           : direct_allocate(home, class_shapes[class].size);
}

/* What to find a class for, before any padding, or 0 if the request gets pages anyway. */
static inline size_t size_for_class(heap_request request)
{
    size_t size = aligned_size(request.size, request.alignment);
    return request.kind == LARGE_PLAIN && request.alignment <= UNIT_BYTES &&
                   size <= LARGEST_CLASS_BYTES
               ? size
               : 0;
}

static inline void *try_allocate(cache *own, heap_request request)
{
    size_t size = size_for_class(request);
    if (size != 0) {
        if (!is_staggered(size))
            return take_of_class(own, request.home, class_of_size(size));
        size_t padded = size;
        if (own != NULL) {
            padding_review(own, size);
            padded = padded_size(own, size, request.alignment);
        }
        size_class class = class_of_size(padded);
        bool is_watched = own != NULL && request.home == NULL && request.alignment == 0 &&
                          witness_is_due(own->arena, size);
        if (class != LARGE_CLASS && !is_watched) {
            void *block = take_of_class(own, request.home, class);
            return block != NULL ? stagger_in_class(&class_shapes[class], block, size, padded,
                                                    request.alignment)
                                 : NULL;
        }
    }
    arena *home = request.home != NULL ? request.home : arena_for_new_memory(own);
    if (!request.has_headroom) /* or else realloc has chosen, by the size that was asked for */
        home = arena_for_size(home, request.size);
    /* A program that keeps its pages counts on any freed ones serving. */
    if (unlikely(relaxed_load(&policy.no_mappings)) &&
        request.size >= LONGEST_RUN_BYTES - STAGGER_PADDING && !thread_is_reentered())
        trim_drain(own);
    return large_allocate_staggered(home, request.size, larger(request.alignment, 1), request.kind);
}

/* The size of the class that would serve a request, or 0 if it gets pages anyway. */
static size_t class_bytes_of(heap_request request)
{
    size_t size = size_for_class(request);
    return size != 0 ? class_shapes[class_of_size(size)].size : 0;
}

/* A sample gets pages of its own, so that its free takes a slow path. */
static __attribute__((noinline)) void *try_allocate_sample(cache *own, heap_request request)
{
    size_t size = class_bytes_of(request);
    arena *home = request.home != NULL ? request.home : arena_for_new_memory(own);
    return size != 0
               ? large_allocate_staggered(home, size, larger(request.alignment, 1), LARGE_PLAIN)
               : NULL;
}

bool heap_reclaim(cache *own, size_t size, unsigned refusals)
{
    /* A call from inside another may be a hook on the very calls that this would make. */
    if (size >= BEYOND_ANY_MEMORY || thread_is_reentered() || refusals > MOST_REFUSALS)
        return false;
    if (relaxed_load(&policy.kept_bytes) == KEEP_ALL) {
        trim_drain(own);
        return refusals == 1;
    }
    /* Other threads may take or free the room as we make it. */
    bool made_room = trim_all(own) != 0;
    if (refusals > 1)
        page_heaps_unmap_free();
    return made_room || refusals <= 2 ||
           (relaxed_load(&policy.memory_limit) != 0 && ledger_has_room(size));
}

void heap_shrink(size_t bytes)
{
    if (thread_is_reentered())
        return;
    thread_set_cache_aside(true);
    shrink_step(bytes);
    thread_set_cache_aside(false);
}

static void *out_of_memory(void)
{
    triggers_note_failure();
    errno = ENOMEM;
    return NULL;
}

static void *checked(void *block, size_t size)
{
    if (block == NULL) {
        secret_heap_stop_if_refused();
        return out_of_memory();
    }
    if (!check_is_on() || check_mark_live(block, size))
        return block;
    direct_free(thread_arena_now(), block);
    return out_of_memory();
}

/* Returns about how many bytes went back to the arenas. */
static inline size_t give_back(cache *own, void *block, route where)
{
    if (own != NULL && route_class(where) != LARGE_CLASS)
        return cache_put(own, cache_bin_for(own, where), block);
    size_t size = ownership_usable_size(block, where);
    thread_set_cache_aside(true);
    direct_free(own != NULL ? own->arena : thread_arena_now(), block);
    thread_set_cache_aside(false);
    return size;
}

/* Blocks that hooks freed from inside the allocator, linked by their first words. Freeing them then
 * could make the very call that was hooked, and so on without end. */
static _Atomic(void *) deferred;

static void defer(void *block)
{
    void *first = relaxed_load(&deferred);
    do
        *(void **)block = first;
    /* Release, and acquire below: the blocks change hands. The list is only ever taken whole. */
    while (!shared_cas(&deferred, &first, block, release, relaxed));
}

static __attribute__((noinline)) void give_back_deferred(cache *own)
{
    for (void *block = shared_update(exchange, &deferred, NULL, acquire); block != NULL;) {
        void *next = *(void **)block;
        give_back(own, block, page_map_route(block));
        block = next;
    }
}

/* The call took or freed `bytes`. */
static inline void leave(cache *own, size_t bytes)
{
    if (shrink_is_due())
        heap_shrink(bytes);
    if (unlikely(relaxed_load(&deferred) != NULL) && !thread_is_reentered())
        give_back_deferred(own);
    thread_leave(own);
    if (mailbox_has_mail() && own != NULL)
        mailbox_serve();
}

/* A program that keeps its pages touches its blocks, so that no later one will fault. It cannot
 * know of the pages that rounding added. */
static __attribute__((noinline)) void touch_slack(char *block, size_t size)
{
    uintptr_t end = (uintptr_t)block + ownership_usable_size(block, page_map_route(block));
    for (uintptr_t at = round_up((uintptr_t)block + size, SMALLEST_PAGE); at < end;
         at += SMALLEST_PAGE)
        *(volatile char *)at = 0;
}

static inline __attribute__((always_inline)) void *allocate(heap_request request)
{
    if (request.size > PTRDIFF_MAX || request.alignment > PTRDIFF_MAX)
        return out_of_memory();
    if (aside_is_on() && request.home == NULL)
        return aside_allocate(request.size, request.alignment, request.kind == LARGE_ZEROED);
    cache *own = thread_enter(FOR_ALLOCATION);
    size_t weight = sampling_weigh(own, request.size);
    if (own != NULL)
        heartbeat_before_allocation(own, request.size);
    void *block = unlikely(weight != 0) ? try_allocate_sample(own, request) : NULL;
    for (unsigned refusals = 1; block == NULL; refusals++) {
        block = try_allocate(own, request);
        if (likely(block != NULL) ||
            !heap_reclaim(own, larger(request.size, request.alignment), refusals))
            break;
    }
    if (own != NULL)
        heartbeat_after_allocation(own);
    if (unlikely(relaxed_load(&policy.kept_bytes) == KEEP_ALL) && block != NULL)
        touch_slack(block, request.size);
    if (block != NULL || !request.has_headroom)
        block = checked(block, request.size);
    if (unlikely(weight != 0))
        sampling_note_allocation(block, request.size, class_bytes_of(request), weight);
    leave(own, block != NULL ? request.size : 0);
    if (unlikely(relaxed_load(&background_is_put_off)) && own != NULL)
        background_start_if_useful();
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
    if (!is_staggered(size) || !sampling_may_skip(size))
        return false;
    cache *own = this_thread.fast;
    size_t padded = padded_size(own, size, alignment);
    size_class class = class_from_coarse_table(padded);
    if (!cache_pop(own, class, (int32_t)heartbeat_work(own, size), block))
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
        size_t rounded = aligned_size(size, alignment);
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

static __attribute__((noinline)) void pass_on(void *block, size_t size)
{
    if (secret_owns(block))
        secret_free(block, check_is_on() ? size : SIZE_UNKNOWN);
    else
        foreign_free(block);
}

static __attribute__((noinline)) void check_and_wipe(void *block, size_t size, route where)
{
    if (check_is_on())
        check_mark_free(block, size);
    if (heap_is_secret())
        wipe(block, ownership_usable_size(block, where));
}

/* Returns the block's route, or 0 if it was secret or foreign and has been passed on. */
static route accept_free(void *block, size_t size)
{
    route where = ownership_route(block);
    if (where == 0)
        pass_on(block, size);
    else if (fast_paths_are_off())
        check_and_wipe(block, size, where);
    if (where != 0 && route_class(where) == LARGE_CLASS)
        sampling_note_free(block);
    return where;
}

static __attribute__((noinline)) void free_block(void *block, size_t size)
{
    route where = accept_free(block, size);
    if (where == 0)
        return;
    cache *own = thread_enter(FOR_FREE);
    size_t released = 0;
    if (unlikely(thread_is_reentered())) {
        if (ownership_usable_size(block, where) >= MIB)
            this_thread.reentries += LARGE_REENTRY;
        defer(block);
    } else {
        /* If this is its second free, only its anchor can tell. */
        released = give_back(block != this_thread.last_uncached ? own : NULL, block, where);
        this_thread.last_uncached = own == NULL ? block : NULL;
    }
    if (heartbeat_after_free(own, released))
        cache_watch(own, cache_bin_for(own, where), block);
    leave(own, released);
}

__attribute__((noinline)) void heap_free_slowly(void *block, size_t size)
{
    if (block == NULL)
        return;
    if (!shedding_push(this_thread.fast, heap_quick_bin(block), block))
        free_block(block, size);
}

void *heap_allocate_in_signal(size_t size)
{
    thread_state interrupted = thread_interrupt();
    void *block =
        checked(size <= PTRDIFF_MAX ? direct_allocate(thread_arena_now(), size) : NULL, size);
    thread_resume(interrupted);
    return block;
}

void heap_free_in_signal(void *block)
{
    route where = block != NULL ? accept_free(block, SIZE_UNKNOWN) : 0;
    if (where == 0)
        return;
    thread_state interrupted = thread_interrupt();
    direct_free(thread_arena_now(), block);
    thread_resume(interrupted);
}
