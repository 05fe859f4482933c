#include "arenas/blocks/large.h"

#include "arenas/base/ledger.h"
#include "arenas/base/locking.h"
#include "arenas/blocks/arena.h"
#include "arenas/blocks/stagger.h"
#include "arenas/blocks/witness.h"

enum { IS_HUGE = 1 }; /* in the anchor of a mapping, which a sweep takes for no superblock's */

static void enter(descriptor *block, arena *home)
{
    page_map_set_unit(block->pages.start, route_of(home->number, LARGE_CLASS), block->entry.id);
}

static void set_guard(descriptor *block, size_t guard)
{
    relaxed_store(&block->free_map[0], block->pages.size - block->stagger - guard);
}

static size_t guard_of(descriptor *block)
{
    return block->pages.size - block->stagger - large_usable(block);
}

void large_stagger(descriptor *block, size_t stagger)
{
    size_t guard = guard_of(block);
    block->stagger = (uint16_t)stagger;
    set_guard(block, guard);
}

static bool is_watched(descriptor *block)
{
    return relaxed_load(large_watch(block)) != 0;
}

static void count_resize(descriptor *block, page_run before, page_run after, int64_t more_guard)
{
    arena *home = relaxed_load(&block->home);
    size_t bytes = after.size - before.size - (size_t)more_guard;
    counter_add(&home->large_bytes, bytes);
    if (more_guard != 0)
        counter_add(&home->guard_bytes, (uint64_t)more_guard);
    if (before.region == NULL && after.region == NULL) {
        counter_add(&ledger.mapped_blocks, (uint64_t)(after.size != 0) - (before.size != 0));
        counter_add(&ledger.mapped_block_bytes, bytes);
        if (relaxed_load(&block->anchor) == IS_HUGE)
            counter_add(&ledger.huge_block_bytes, after.size - before.size);
    }
}

void large_limit(descriptor *block, size_t usable)
{
    size_t cut = large_usable(block) - usable;
    count_resize(block, block->pages, block->pages, (int64_t)cut);
    set_guard(block, guard_of(block) + cut);
}

void *large_allocate(arena *home, size_t size, size_t alignment, large_kind kind)
{
    descriptor *block = descriptor_create(home, LARGE_CLASS);
    if (block == NULL)
        return NULL;
    size_t guard = large_pages_guard(size);
    relaxed_store(&block->anchor,
                  large_pages_would_be_huge(&home->pages, size, kind) ? IS_HUGE : 0);
    if (size > PTRDIFF_MAX - guard ||
        !large_pages_take(&home->pages, size + guard, alignment, kind, &block->pages)) {
        descriptor_retire(home, block);
        return NULL;
    }
    set_guard(block, guard);
    relaxed_store(large_watch(block), 0);
    enter(block, home);
    count_resize(block, (page_run){0}, block->pages, (int64_t)guard);
    return block->pages.start;
}

void *large_allocate_staggered(arena *home, size_t size, size_t alignment, large_kind kind)
{
    if (STAGGERS && kind == LARGE_PLAIN && alignment == 1 && witness_is_due(home, size))
        return witness_allocate(home, size);
    size_t padded = size <= PTRDIFF_MAX / 2 ? stagger_padded(size, alignment) : size;
    char *origin = large_allocate(home, padded, alignment, kind);
    if (origin == NULL || !STAGGERS)
        return origin;
    descriptor *block = descriptor_of(origin);
    size_t room = smaller(round_up(padded, SMALLEST_PAGE) - size, SMALLEST_PAGE - 1);
    /* Not by its address: growing mappings all pass through the same one. */
    large_stagger(block, stagger_choose(block, room, alignment));
    return descriptor_large_block(block);
}

void large_free(descriptor *block)
{
    arena *home = relaxed_load(&block->home);
    if (is_watched(block) && !witness_release(block, true))
        return;
    page_run pages = block->pages;
    bool is_guarded = guard_of(block) >= system_page_size();
    page_map_set_unit(pages.start, 0, 0);
    count_resize(block, pages, (page_run){0}, -(int64_t)guard_of(block));
    descriptor_retire(home, block);
    large_pages_give(&home->pages, pages, is_guarded);
}

/* Whether growth to `size` could have left this much, so that the next step is to find it there. */
static bool is_headroom(page_run pages, size_t size)
{
    return size <= pages.size &&
           pages.size <= large_pages_size(large_with_headroom(size, size), pages.region == NULL);
}

void *large_resize(descriptor *block, size_t size, bool may_move)
{
    arena *home = relaxed_load(&block->home);
    page_run before = block->pages;
    size_t old_guard = guard_of(block);
    bool is_guarded = before.region == NULL && old_guard >= system_page_size();
    size_t guard = is_guarded ? system_page_size() : large_pages_guard(size);
    if (size > (size_t)PTRDIFF_MAX - block->stagger - guard ||
        (is_watched(block) && !witness_release(block, false)))
        return NULL;
    size += block->stagger + guard;
    if (!is_headroom(before, size)) {
        if (heap_is_secret() && size < before.size)
            wipe(before.start + size - guard, before.size - size + guard);
        /* The old address may be another thread's as soon as the pages have moved. */
        page_map_set_unit(before.start, 0, 0);
        bool done = large_pages_resize(&home->pages, &block->pages, size, may_move);
        enter(block, home);
        if (!done)
            return NULL;
    }
    set_guard(block, guard);
    count_resize(block, before, block->pages, (int64_t)(guard - old_guard));
    return descriptor_large_block(block);
}
