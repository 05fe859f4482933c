/* The functions of nodalloc.h, but for the two that read statistics. */
#include "src/nodalloc.h"

#include <errno.h>

#include "src/entry/announce.h"
#include "src/heap/background.h"
#include "src/heap/heap.h"
#include "src/heap/shrink.h"
#include "src/heap/trim.h"
#include "src/loader/aside.h"
#include "src/options/settings.h"
#include "src/profile/profile.h"
#include "src/report/report.h"
#include "src/secret/secret_block.h"

static int status_of(int error)
{
    if (error == 0)
        return 0;
    errno = error;
    return -1;
}

EXPORT const char *nodalloc_version(void)
{
    return NODALLOC_VERSION;
}

static void *allocate_on_node(size_t alignment, size_t size, int node)
{
    heap_request request = {.size = size, .alignment = alignment};
    bool aligned_well = alignment != 0 && (alignment & (alignment - 1)) == 0;
    int error = aligned_well ? arena_of_node(node, &request.home) : EINVAL;
    if (status_of(error) != 0)
        return NULL;
    return aside_checker() != NULL ? aside_allocate(size, alignment, false)
                                   : aside_show_to_tracker(heap_allocate_as(request), size);
}

EXPORT void *nodalloc_malloc_on_node(size_t size, int node)
{
    return allocate_on_node(1, size, node);
}

EXPORT void *nodalloc_aligned_alloc_on_node(size_t alignment, size_t size, int node)
{
    return allocate_on_node(alignment, size, node);
}

EXPORT int nodalloc_node_of(const void *block)
{
    route where = page_map_route(block);
    if (where == 0 || (uintptr_t)block < (uintptr_t)descriptor_of(block)->pages.start)
        return NO_NODE;
    return relaxed_load(&descriptor_home(descriptor_of(block))->node);
}

EXPORT int nodalloc_set_thread_node(int node)
{
    arena *pinned = NULL;
    int error = node != NO_NODE ? arena_of_node(node, &pinned) : 0;
    if (error != 0)
        return status_of(error);
    this_thread.pinned = pinned;
    cache *own = thread_enter(FOR_UPKEEP);
    arena *home = thread_arena_now();
    if (own != NULL && own->arena != home)
        thread_move(own, home);
    thread_leave(own);
    return 0;
}

EXPORT void *nodalloc_signal_malloc(size_t size)
{
    return aside_checker() != NULL ? aside_allocate(size, 0, false) : heap_allocate_in_signal(size);
}

EXPORT void nodalloc_signal_free(void *block)
{
    heap_free_in_signal(block);
}

EXPORT void *nodalloc_secret_malloc(size_t size)
{
    if (aside_checker() == NULL)
        return aside_show_to_tracker(secret_allocate(size), size);
    announce_plain_secrets();
    return aside_allocate(size, 0, true);
}

EXPORT void nodalloc_thread_flush(void)
{
    cache *own = thread_enter(FOR_UPKEEP);
    if (own != NULL)
        cache_reset(own);
    if (own != NULL && shrink_is_due())
        heap_shrink(0);
    thread_leave(own);
}

EXPORT size_t nodalloc_purge(void)
{
    cache *own = thread_enter(FOR_UPKEEP);
    size_t bytes = trim_all(own);
    thread_leave(own);
    return bytes;
}

EXPORT int nodalloc_set_option(const char *name, const char *value)
{
    option_id changed = OPTION_COUNT;
    int error = settings_change(name, value, &changed);
    if (error != 0)
        return status_of(error);
    if (changed == OPTION_STATS)
        report_stats_changed();
    if (changed == OPTION_BACKGROUND_THREAD && !background_apply_option())
        return status_of(EAGAIN);
    if (changed == OPTION_PROFILE)
        profile_apply_option();
    /* Other threads come within new limits at their next collection. */
    if (changed == OPTION_CACHE_MAX || changed == OPTION_CACHE_TOTAL ||
        changed == OPTION_CACHE_ADAPTIVE)
        nodalloc_thread_flush();
    return 0;
}
