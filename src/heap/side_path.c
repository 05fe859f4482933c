#include "src/heap/side_path.h"

#include "arenas/base/locking.h"
#include "arenas/blocks/direct.h"
#include "arenas/blocks/stagger.h"
#include "src/heap/background.h"
#include "src/heap/core.h"
#include "src/heap/foreign.h"
#include "src/heap/heartbeat.h"
#include "src/heap/ownership.h"
#include "src/heap/sampling.h"
#include "src/heap/trim.h"
#include "src/loader/aside.h"
#include "src/secret/secret_block.h"
#include "src/secret/secret_heap.h"

/* The size of the class that would serve a request, or 0 if it gets pages anyway. */
static size_t class_bytes_of(heap_request request)
{
    size_t size = core_size_for_class(request);
    return size != 0 ? class_shapes[class_of_size(size)].size : 0;
}

/* A sample gets pages of its own, so that its free takes a slow path. */
static void *try_take_sample(cache *own, heap_request request)
{
    size_t size = class_bytes_of(request);
    if (size == 0)
        return NULL;
    heartbeat_before_allocation(own, request.size);
    void *block = large_allocate_staggered(core_arena(own, request.home), size,
                                           larger(request.alignment, 1), LARGE_PLAIN);
    heartbeat_after_allocation(own);
    return block;
}

static void *checked(void *block, size_t size)
{
    if (block == NULL) {
        secret_heap_stop_if_refused();
        return core_out_of_memory();
    }
    if (!check_is_on() || check_mark_live(block, size))
        return block;
    direct_free(thread_arena_now(), block);
    return core_out_of_memory();
}

/* A program that keeps its pages touches its blocks, so that no later one will fault. It cannot
 * know of the pages that rounding added. */
static void touch_slack(char *block, size_t size)
{
    uintptr_t end = (uintptr_t)block + ownership_usable_size(block, page_map_route(block));
    for (uintptr_t at = round_up((uintptr_t)block + size, SMALLEST_PAGE); at < end;
         at += SMALLEST_PAGE)
        *(volatile char *)at = 0;
}

void *side_allocate(heap_request request)
{
    if (aside_is_on() && request.home == NULL)
        return aside_allocate(request.size, request.alignment, request.kind == LARGE_ZEROED);
    cache *own = thread_enter(FOR_ALLOCATION);
    size_t weight = sampling_weigh(own, request.size);
    /* A program that keeps its pages counts on any freed ones serving. */
    if (relaxed_load(&policy.no_mappings) && request.size >= LONGEST_RUN_BYTES - STAGGER_PADDING &&
        !thread_is_reentered())
        trim_drain(own);
    void *block = weight != 0 ? try_take_sample(own, request) : NULL;
    size_t class_bytes = block != NULL ? class_bytes_of(request) : 0;
    if (block == NULL)
        block = core_take(own, request);
    if (block != NULL && relaxed_load(&policy.kept_bytes) == KEEP_ALL)
        touch_slack(block, request.size);
    if (block != NULL || !request.has_headroom)
        block = checked(block, request.size);
    sampling_note_allocation(block, request.size, class_bytes, weight);
    core_leave(own, block != NULL ? request.size : 0);
    if ((relaxed_load(&features) & WANTS_THREAD) != 0 && own != NULL)
        background_start_if_useful();
    return block;
}

/* Returns false if the block was secret or foreign, and has been passed on. */
static bool accept_free(void *block, size_t size, route where)
{
    if (where == 0 && secret_owns(block))
        secret_free(block, check_is_on() ? size : SIZE_UNKNOWN);
    else if (where == 0)
        foreign_free(block);
    if (where == 0)
        return false;
    if (check_is_on())
        check_mark_free(block, size);
    if (heap_is_secret())
        wipe(block, ownership_usable_size(block, where));
    sampling_note_free(block);
    return true;
}

void side_free(void *block, size_t size, route where)
{
    if (accept_free(block, size, where))
        core_free(block, where);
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
    if (block == NULL || !accept_free(block, SIZE_UNKNOWN, ownership_route(block)))
        return;
    thread_state interrupted = thread_interrupt();
    direct_free(thread_arena_now(), block);
    thread_resume(interrupted);
}
