#include "arenas/pages/large_mapping.h"

#include "arenas/base/clock.h"
#include "arenas/base/ledger.h"
#include "arenas/pages/idle.h"
#include "arenas/pages/mapping.h"
#include "arenas/pages/zero_pages.h"

enum { MOST_LONE_MAPPINGS = 4096 }; /* a sixteenth of those that a process may have */

/* At least a unit, so that no two blocks start in the same one. */
static size_t exact_size(size_t size)
{
    return round_up(larger(size, UNIT_BYTES), system_page_size());
}

/* Whole chunks, which the kernel aligns for huge pages, unless the staggering and the guard page
 * alone would take one. */
size_t large_mapping_size(size_t size)
{
    bool whole_chunks = size >= CHUNK_BYTES && size % CHUNK_BYTES > 2 * system_page_size();
    return whole_chunks ? round_up(size, CHUNK_BYTES) : exact_size(size);
}

/* Returns how many bytes that added to the kept ones. */
static int64_t keep(page_heap *heap, page_run pages, uint64_t freed_at)
{
    page_run joined = pages;
    if (kept_mappings_put(&heap->kept, &joined, freed_at))
        return (int64_t)pages.size;
    mapping_destroy(joined);
    return (int64_t)pages.size - (int64_t)joined.size;
}

/* Cuts a kept mapping that has been taken down to `size`, if a chunk or more is left to keep. */
static page_run use(page_source *source, page_run pages, size_t size, uint64_t freed_at)
{
    int64_t change = -(int64_t)pages.size;
    if (pages.size >= size + CHUNK_BYTES) {
        change += keep(source->heap, page_run_part(pages, size, pages.size), freed_at);
        pages.size = size;
    }
    idle_count(source, change);
    return pages;
}

static void note_fresh(page_source *source, size_t size, size_t fresh)
{
    counter_add(&source->grown, fresh);
    idle_note_fresh(source, page_source_is_novel(source, size) ? 0 : fresh, false);
}

/* The longest one leaves most room to grow into. */
bool large_mapping_take_kept(page_source *source, size_t size, page_run *pages)
{
    uint64_t freed_at = 0;
    size = large_mapping_size(size);
    *pages = kept_mappings_take_fit(&source->heap->kept, SIZE_MAX, &freed_at);
    if (pages->size >= size && page_map_cover(pages->start, 1)) {
        *pages = use(source, *pages, size, freed_at);
        return true;
    }
    if (pages->size != 0)
        idle_count(source, keep(source->heap, *pages, freed_at) - (int64_t)pages->size);
    return false;
}

/* Clearing pages is quicker than faulting them in only if the program uses them. */
static bool reuse(page_source *source, size_t size, size_t alignment, large_kind kind,
                  page_run *pages)
{
    uint64_t freed_at = 0;
    *pages = kept_mappings_take_fit(&source->heap->kept, size, &freed_at);
    if (pages->size == 0)
        return false;
    *pages = use(source, *pages, size, freed_at);
    size_t dirty = pages->size;
    if ((uintptr_t)pages->start % larger(alignment, 1) != 0 || !page_map_cover(pages->start, 1) ||
        (kind == LARGE_ZEROED && !pages_look_filled(pages->start, dirty)) ||
        (dirty < size &&
         !mapping_resize(pages, round_up(size, CHUNK_BYTES), alignment <= system_page_size()))) {
        mapping_destroy(*pages);
        return false;
    }
    if (kind == LARGE_ZEROED)
        zero_pages_clear(pages->start, dirty);
    if (dirty < size)
        note_fresh(source, size, size - dirty);
    return true;
}

bool large_mapping_take(page_source *source, size_t size, size_t alignment, large_kind kind,
                        page_run *pages)
{
    /* The kernel joins mappings only if no gap lies between them. */
    if (alignment > CHUNK_BYTES && relaxed_load(&ledger.mapped_blocks) >= MOST_LONE_MAPPINGS)
        size = round_up(larger(size, 1), alignment);
    size = large_mapping_size(size);
    if (size >= CHUNK_BYTES && !page_source_is_novel(source, size) &&
        reuse(source, size, alignment, kind, pages))
        return true;
    bool is_plain = kind == LARGE_PLAIN && size >= CHUNK_BYTES;
    bool is_dense = kind == LARGE_FILLING || (is_plain && page_source_is_dense(source, size, size));
    bool aligned = size >= CHUNK_BYTES && huge_pages_suit_mapping(source->heap, is_dense);
    if (!mapping_create(NULL, size, aligned ? larger(alignment, CHUNK_BYTES) : alignment, 1, pages))
        return false;
    const page_heap *heap = source->heap;
    /* One thread often allocates a very large array that every node fills. */
    if (heap->places_all_mappings || size <= LONGEST_RUN_BYTES)
        placement_apply(pages->start, pages->size, heap->placement, heap->node);
    huge_pages_for_mapping(heap, *pages, is_dense);
    if (is_plain)
        density_note_fresh(density_band_of(source->bands, size), size);
    note_fresh(source, size, size);
    return true;
}

/* Nothing that the program did to a guarded mapping outlives it, as under glibc. Any lock, advice,
 * protection or policy has set its pages apart from the guard. */
void large_mapping_give(page_source *source, page_run pages, bool is_guarded)
{
    if (pages.size >= CHUNK_BYTES && idle_admits_mapping(source->heap, pages.size) &&
        (!is_guarded || system_is_one_mapping(pages.start, pages.size))) {
        idle_count(source, keep(source->heap, pages, clock_now()));
        idle_note_unmapped(source, 0);
        return;
    }
    mapping_destroy(pages);
    idle_note_unmapped(source, pages.size);
}

bool large_mapping_resize(page_source *source, page_run *pages, size_t size, bool may_move)
{
    size_t roomy =
        large_mapping_size(size > pages->size ? large_with_headroom(size, pages->size) : size);
    size_t before = pages->size;
    size = exact_size(size);
    uint64_t freed_at = 0;
    page_run next = {0};
    if (size > before)
        next = kept_mappings_take_at(&source->heap->kept, pages->start + before, &freed_at);
    if (next.size != 0)
        pages->size += use(source, next, roomy - before, freed_at).size;
    size_t held = pages->size;
    if (roomy == held || (size > before && size <= held))
        return true;
    if (!mapping_resize(pages, roomy, may_move) &&
        (size == roomy || !mapping_resize(pages, size, may_move))) {
        if (held != before)
            idle_count(source, keep(source->heap, page_run_part(*pages, before, held), freed_at));
        pages->size = before;
        return false;
    }
    if (size / LEAP_FACTOR > before)
        huge_pages_after_leap(*pages);
    if (pages->size > held)
        note_fresh(source, size, pages->size - held);
    else
        idle_note_unmapped(source, held - pages->size);
    return true;
}
