#include "arenas/large.h"

#include <string.h>

#include "arenas/arena.h"
#include "arenas/clock.h"
#include "arenas/ledger.h"
#include "arenas/mapping.h"
#include "arenas/policy.h"
#include "arenas/purge.h"
#include "arenas/system.h"

enum {
    /* From here a growing block is better remapped than copied, while mappings are few. */
    REMAP_BYTES = 4 << 20,
    MOST_REMAPPED_BLOCKS = 128,
    HEADROOM_DIVISOR = 4,
    SPARSE_TABLE_BYTES = 1 << 20,
};

/* At least a unit, so that no two blocks start in the same one. */
static size_t mapping_size(size_t size, bool whole_chunks)
{
    return round_up(larger(size, UNIT_BYTES),
                    EXTENDED && whole_chunks ? CHUNK_BYTES : system_page_size());
}

static size_t run_size(size_t size)
{
    return round_up(larger(size, 1), UNIT_BYTES);
}

size_t large_with_headroom(size_t size, size_t present)
{
    return larger(size, smaller(present + present / HEADROOM_DIVISOR, PTRDIFF_MAX));
}

static void enter(descriptor *block, arena *home)
{
    page_map_set(block->pages.start, 1, route_of(home->number, LARGE_CLASS), block->entry.id);
}

static void count_resize(arena *home, page_run before, page_run after)
{
    counter_add(&home->large_bytes, after.size - before.size);
    if (before.region == NULL && after.region == NULL) {
        counter_add(&ledger.mapped_blocks, (uint64_t)(after.size != 0) - (before.size != 0));
        counter_add(&ledger.mapped_block_bytes, after.size - before.size);
    }
}

/* One advice for all of it, since mremap cannot move a mapping that advice has split. */
static void size_mapped_pages(page_source *source, page_run pages, large_kind kind)
{
    if (kind == LARGE_GROWING) { /* the copy is about to touch most of it */
        system_advise_huge(pages.start, pages.size, relaxed_load(&policy.huge_pages) != HUGE_NEVER);
        return;
    }
    page_use use = kind == LARGE_ZEROED ? USE_ZEROED_BLOCK : USE_LARGE_BLOCKS;
    huge_choice choice = huge_pages_choose(page_source_evidence(source, use), use, pages.size,
                                           relaxed_load(&source->grown));
    system_advise_huge(pages.start, pages.size, choice != HUGE_NONE);
    /* Away from the ends and the middle, which a program may touch and nothing else. */
    if (choice != HUGE_ALL)
        huge_pages_set_probe(page_source_evidence(source, use), pages.start + pages.size / 3,
                             pages.size / 3);
}

/* Where first touch decides the node, used pages would lie wherever their last user left them. */
static bool may_reuse_mappings(const page_heap *heap)
{
    return EXTENDED && purge_delay() != 0 &&
           (heap == &boot_heap || (heap->places_all_mappings && heap->placement != PLACE_NONE));
}

static bool take_spare(page_heap *heap, size_t size, size_t alignment, large_kind kind,
                       page_run *pages)
{
    if (!may_reuse_mappings(heap) ||
        !spare_mappings_take(&heap->spares, clock_now(), purge_delay(), pages))
        return false;
    if (kind != LARGE_ZEROED && alignment <= system_page_size() &&
        (size == pages->size || mapping_resize(pages, size, true)))
        return true;
    mapping_destroy(*pages);
    return false;
}

static bool take_mapping(arena *home, size_t size, size_t alignment, large_kind kind,
                         page_run *pages)
{
    size_t mapped = mapping_size(size, size >= REMAP_BYTES);
    if (size > LONGEST_RUN_BYTES && take_spare(home->pages.heap, mapped, alignment, kind, pages))
        return true;
    if (!mapping_create(NULL, mapped, alignment, 1, pages))
        return false;
    if (!EXTENDED)
        return true;
    const page_heap *heap = home->pages.heap;
    /* One thread often allocates a very large array that every node fills. */
    if (heap->places_all_mappings || size <= LONGEST_RUN_BYTES)
        placement_apply(pages->start, pages->size, heap->placement, heap->node);
    size_mapped_pages(&home->pages, *pages, kind);
    return true;
}

/* A dense answer stands until the arena grows, so that a warm program makes no system call. */
static bool looks_sparse(page_source *source, const char *start, size_t size)
{
    uint64_t grown = relaxed_load(&source->grown) + 1;
    if (relaxed_load(&source->cleared_at) == grown)
        return false;
    if (system_residency(start + size / 3, size / 3) != PAGES_DENSE)
        return true;
    relaxed_store(&source->cleared_at, grown);
    return false;
}

/* Clearing pages that were never touched would make a sparse table resident. */
static void clear(page_source *source, char *start, size_t size)
{
    bool whole_pages = ((uintptr_t)start | size) % system_page_size() == 0;
    if (size < SPARSE_TABLE_BYTES || !whole_pages || !looks_sparse(source, start, size) ||
        !system_discard(start, size))
        memset(start, 0, size);
}

static bool take_run(arena *home, size_t size, size_t alignment, large_kind kind, page_run *pages)
{
    page_request request = {
        .size = run_size(size),
        .alignment = alignment,
        .use = kind == LARGE_ZEROED ? USE_ZEROED_BLOCK : USE_LARGE_BLOCKS,
    };
    if (!page_source_take_dirty(&home->pages, &request, pages) &&
        !page_source_take_any(&home->pages, &request, pages))
        return false;
    if (kind == LARGE_ZEROED)
        clear(&home->pages, pages->start, request.dirty_bytes);
    return true;
}

static bool fits_page_heap(size_t size, size_t alignment)
{
    return EXTENDED && size <= LONGEST_RUN_BYTES && alignment <= CHUNK_BYTES;
}

size_t large_usable_size(size_t size)
{
    return fits_page_heap(size, 1) ? run_size(size) : mapping_size(size, size >= REMAP_BYTES);
}

static bool better_mapped(size_t size, large_kind kind)
{
    return kind == LARGE_GROWING && size >= REMAP_BYTES &&
           relaxed_load(&ledger.mapped_blocks) < MOST_REMAPPED_BLOCKS;
}

void *large_allocate(arena *home, size_t size, size_t alignment, large_kind kind)
{
    descriptor *block = descriptor_create(home, LARGE_CLASS);
    if (block == NULL)
        return NULL;
    bool taken = fits_page_heap(size, alignment) && !better_mapped(size, kind)
                     ? take_run(home, size, alignment, kind, &block->pages)
                     : take_mapping(home, size, alignment, kind, &block->pages);
    if (!taken) {
        descriptor_retire(home, block);
        return NULL;
    }
    enter(block, home);
    count_resize(home, (page_run){0}, block->pages);
    return block->pages.start;
}

void large_free(descriptor *block)
{
    arena *home = relaxed_load(&block->home);
    page_run pages = block->pages;
    page_map_set(pages.start, 1, 0, 0);
    descriptor_retire(home, block);
    count_resize(home, pages, (page_run){0});
    if (EXTENDED && pages.region != NULL) {
        page_source_give(&home->pages, pages);
        return;
    }
    for (page_use use = USE_LARGE_BLOCKS; EXTENDED && use <= USE_ZEROED_BLOCK; use++)
        huge_pages_before_unmap(page_source_evidence(&home->pages, use), pages.start, pages.size);
    page_heap *heap = home->pages.heap;
    if (pages.size <= LONGEST_RUN_BYTES || !may_reuse_mappings(heap) ||
        !spare_mappings_keep(&heap->spares, pages, clock_now()))
        mapping_destroy(pages);
}

static bool resize_run(arena *home, page_run *pages, size_t size)
{
    if (size > LONGEST_RUN_BYTES)
        return false;
    size = run_size(size);
    if (size > pages->size)
        return page_source_extend(&home->pages, pages, size);
    page_run tail = {pages->start + size, pages->size - size, pages->region};
    pages->size = size;
    if (tail.size != 0)
        page_source_give(&home->pages, tail);
    return true;
}

static bool resize_mapping(arena *home, descriptor *block, size_t size, bool may_move)
{
    size_t present = block->pages.size;
    size_t roomy = size > present ? large_with_headroom(size, present) : size;
    roomy = mapping_size(roomy, roomy >= REMAP_BYTES);
    size = mapping_size(size, false);
    /* The old address may be another thread's as soon as the pages have moved. */
    page_map_set(block->pages.start, 1, 0, 0);
    bool done = roomy == present || mapping_resize(&block->pages, roomy, may_move) ||
                (size != roomy && mapping_resize(&block->pages, size, may_move));
    enter(block, home);
    return done;
}

/* Whether growth to `size` could have left this much, so that the next step is to find it there. */
static bool is_headroom(page_run pages, size_t size)
{
    size_t roomy = large_with_headroom(size, size);
    return size <= pages.size &&
           pages.size <=
               (pages.region != NULL ? run_size(roomy) : mapping_size(roomy, roomy >= REMAP_BYTES));
}

void *large_resize(descriptor *block, size_t size, bool may_move)
{
    arena *home = relaxed_load(&block->home);
    page_run before = block->pages;
    if (is_headroom(before, size))
        return before.start;
    bool done = EXTENDED && before.region != NULL ? resize_run(home, &block->pages, size)
                                                  : resize_mapping(home, block, size, may_move);
    if (!done)
        return NULL;
    count_resize(home, before, block->pages);
    return block->pages.start;
}
