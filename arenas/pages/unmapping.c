#include "arenas/pages/unmapping.h"

#include "arenas/base/ledger.h"
#include "arenas/base/system.h"
#include "arenas/pages/address_space.h"
#include "arenas/pages/commitment.h"
#include "arenas/pages/reserved_growth.h"

enum {
    CALLS_PER_STEP = 32,          /* of munmap, which come to about 0.3 ms */
    FEW_TABLES_BYTES = 256 << 20, /* the page map of so much is 192 KiB, and not worth the calls */
    SHRUNK_FACTOR = 4,            /* twice the address space that growth may leave unused */
};

static bool is_free(region *where, uint32_t unit, bool dirty_too)
{
    return ~region_chunk_bits(where, RUNS_ANY, unit) == 0 &&
           (dirty_too || region_chunk_bits(where, RUNS_DIRTY, unit) == 0);
}

/* Once the pages are gone, another thread may map the same addresses and add them to this region.
 * So all that describes them is reset first. */
static size_t unmap_alike(page_heap *self, region *where, uint32_t unit, uint32_t count)
{
    page_run run = region_run(where, unit, count);
    if (!region_claim(where, unit, count))
        return 0;
    int64_t dirty = (int64_t)page_heap_forget(self, run);
    region_correct_hints(where, RUNS_DIRTY, unit, count);
    region_correct_hints(where, RUNS_ANY, unit, count);
    if (page_heaps_mapped() > FEW_TABLES_BYTES)
        page_map_discard(run.start, run.size);
    if (system_unmap(run.start, run.size)) {
        page_heap_note_gap(self, (uintptr_t)run.start);
        commitment_purge(self, (size_t)dirty);
        dirty = -dirty;
    } else {
        page_heap_attach(self, run, dirty != 0 ? CHUNKS_USED : CHUNKS_CLEAN);
        dirty = dirty != 0 ? (int64_t)run.size - dirty : 0;
        commitment_take_anyway(self, (size_t)dirty);
    }
    shared_update(fetch_add, &self->retention.idle, dirty, relaxed);
    return dirty < 0 ? (size_t)-dirty : 0;
}

static size_t unmap_chunks(page_heap *self, region *where, uint32_t unit, uint32_t count)
{
    if (!reserved_within(region_run(where, unit, count).start, bytes_of(count)))
        return unmap_alike(self, where, unit, count);
    size_t dirty = 0;
    for (uint32_t end = unit + count; unit < end; unit += count) {
        count = end - unit;
        if (reserved_fit_unmapping(where, &unit, &count))
            dirty += unmap_alike(self, where, unit, count);
    }
    return dirty;
}

size_t page_heap_unmap_chunk(page_heap *self, region *where, uint32_t unit)
{
    return unmap_chunks(self, where, unit, CHUNK_UNITS);
}

/* Returns how many of the `calls` are left. */
static size_t unmap_free_chunks(page_heap *self, region *where, uint32_t unit, uint32_t end,
                                bool dirty_too, size_t calls)
{
    for (; unit < end && calls > 0; unit += CHUNK_UNITS) {
        uint32_t first = unit;
        while (unit < end && bytes_of(unit - first) < LARGEST_STEP_BYTES &&
               is_free(where, unit, dirty_too))
            unit += CHUNK_UNITS;
        if (unit != first) {
            unmap_chunks(self, where, first, unit - first);
            unit -= CHUNK_UNITS;
            calls--;
        }
    }
    return calls;
}

/* Whether some of it is mapped, and all of that is free and purged. */
static bool span_is_unused(region *where, uint32_t unit)
{
    bool any = false;
    for (uint32_t at = unit; at < unit + SPAN_UNITS; at += CHUNK_UNITS) {
        if (region_chunk_has(where, at, CHUNK_MAPPED) && !is_free(where, at, false))
            return false;
        any |= region_chunk_has(where, at, CHUNK_MAPPED);
    }
    return any;
}

/* The spans after it are the rest of a step of growth, which no purge would ever come to. */
void page_heap_unmap_spans(page_heap *self, region *where, uint32_t unit)
{
    /* Only unmapping gives a reserved page back, so it does not wait for the rest of its span. */
    uint32_t span = (uint32_t)round_down(unit, SPAN_UNITS);
    if (reserved_within(region_run(where, span, SPAN_UNITS).start, bytes_of(SPAN_UNITS)) &&
        page_heaps_mapped() <= FINELY_MAPPED_BYTES)
        unmap_free_chunks(self, where, span, span + SPAN_UNITS, false, CALLS_PER_STEP);
    for (unit = (uint32_t)round_down(unit, SPAN_UNITS); where != NULL; unit = 0) {
        uint32_t end = unit;
        while (end < WINDOW_UNITS && span_is_unused(where, end))
            end += SPAN_UNITS;
        unmap_free_chunks(self, where, unit, end, false, CALLS_PER_STEP);
        where =
            end == WINDOW_UNITS ? page_heap_region(self, where->base + WINDOW_BYTES, false) : NULL;
    }
}

/* Returns whether it used up the calls. */
static bool unmap_in_all_heaps(bool dirty_too, size_t calls)
{
    for (page_heap *heap = &boot_heap; heap != NULL; heap = page_heap_after(heap)) {
        for (region *each = NULL;
             calls > 0 && (each = page_heap_next_with_chunk(heap, each)) != NULL;)
            calls = unmap_free_chunks(heap, each, relaxed_load(&each->first_word) * WORD_UNITS,
                                      relaxed_load(&each->end_word) * WORD_UNITS, dirty_too, calls);
    }
    return calls == 0;
}

void page_heaps_unmap_free(void)
{
    unmap_in_all_heaps(true, SIZE_MAX);
}

bool page_heaps_unmap_if_shrunk(void)
{
    size_t mapped = page_heaps_mapped();
    return mapped <= FINELY_MAPPED_BYTES &&
           mapped > SHRUNK_FACTOR * (relaxed_load(&ledger.committed) + bytes_of(SPAN_UNITS)) &&
           unmap_in_all_heaps(false, CALLS_PER_STEP) && page_heaps_mapped() < mapped;
}
