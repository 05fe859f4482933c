#include "arenas/pages/reserved_growth.h"

#include "arenas/pages/address_space.h"

_Static_assert((int)RESERVED_GRAIN == (int)CHUNK_BYTES,
               "a chunk is wholly reserved, or not at all");

/* Each step is one of the process's mappings, but all of it leaves the pool and is cleared at once.
 * So a terabyte takes 16,000 steps, each of about 10 ms. */
enum { STEP_DIVISOR = 32, LONGEST_STEP_BYTES = 64 << 20 };

/* Returns how many bytes it added from `start` on, or anywhere if that is 0. */
static size_t add_pages(page_heap *heap, uintptr_t start, size_t wanted, size_t page)
{
    size_t added = 0;
    for (size_t part = wanted; part != 0; part = smaller(part, wanted - added)) {
        size_t size = part;
        char *pages = reserved_take(start != 0 ? (void *)(start + added) : NULL, &size,
                                    heap->placement, heap->node);
        if (pages == NULL) {
            part = round_down(part / 2, page);
            continue;
        }
        if (size == 0)
            break;
        page_map_note_growth(pages);
        if (!page_heap_attach(heap, (page_run){pages, size, NULL}, CHUNKS_CLEAN)) {
            system_unmap(pages, size);
            break;
        }
        added += size;
        if (size < part)
            break;
    }
    return added;
}

bool reserved_grow(page_heap *heap, size_t size, bool is_first)
{
    /* A shell or a small tool keeps to small pages: it would take a whole page, and risk its forks.
     */
    if (page_heaps_mapped() + size <= CHUNK_BYTES)
        return false;
    size_t page = reserved_page_bytes();
    /* Clearing 1 GiB takes long enough for every other thread to come and want one too. */
    if (page > CHUNK_BYTES && !is_first && size < page / STEP_DIVISOR)
        return false;
    size_t added = 0;
    if (page != 0) {
        size_t step = smaller(relaxed_load(&heap->mapped) / STEP_DIVISOR, LONGEST_STEP_BYTES);
        size_t wanted = round_up(larger(size, is_first ? step : 0), page);
        uintptr_t start = round_up(page_heap_find_gap(heap, wanted + page - CHUNK_BYTES), page);
        added = add_pages(heap, start, wanted, page);
        /* So small pages follow on, and a run can span both kinds. */
        page_heap_note_gap(heap, start + added);
    }
    if (added < size)
        counter_add(&ledger.reserved_misses, 1);
    return added != 0;
}

bool reserved_fit_unmapping(region *where, uint32_t *unit, uint32_t *count)
{
    page_run run = region_run(where, *unit, *count);
    bool is_reserved = reserved_within(run.start, 1);
    *count = units_of(reserved_extent(run.start, run.size, is_reserved));
    uint32_t page_units = units_of(reserved_page_bytes());
    if (!is_reserved || page_units == CHUNK_UNITS)
        return true;
    *unit = (uint32_t)round_down(*unit, page_units);
    *count = page_units;
    for (uint32_t at = *unit; at < *unit + *count; at += CHUNK_UNITS)
        if (~region_chunk_bits(where, RUNS_ANY, at) != 0)
            return false;
    return true;
}
