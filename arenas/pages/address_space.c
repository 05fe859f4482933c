#include "arenas/pages/address_space.h"

#include "arenas/base/ledger.h"
#include "arenas/base/system.h"
#include "arenas/pages/huge_pages.h"
#include "arenas/pages/mapping.h"
#include "arenas/pages/reserved_growth.h"

enum {
    GROWTH_DIVISOR = 8, /* few steps, but mlockall and strict overcommit pay for all of one */
};

/* The kernel fills the address space downwards from the libraries. Each heap has a lane further
 * down and fills it upwards, so that its mappings join up and a run can span them. Past the lane's
 * end, which keeps it away from the stack, the kernel chooses. A thousand lanes fit half the space.
 */
#define LANE_BYTES ((uintptr_t)64 << 30)
#define NO_LANE ((uintptr_t)1)

/* What the page map and the region's words come to, for each mapped byte. */
#define BYTES_PER_TABLE_BYTE (WORD_UNITS * UNIT_BYTES / (WORD_UNITS * 8 + sizeof(region_word)))

static _Atomic size_t all_mapped;

size_t page_heaps_mapped(void)
{
    return relaxed_load(&all_mapped);
}

size_t page_heap_share(page_heap *self, size_t bytes)
{
    size_t own = relaxed_load(&self->mapped) / CHUNK_BYTES;
    size_t all = page_heaps_mapped() / CHUNK_BYTES;
    return own >= all ? bytes : bytes / all * own;
}

static void count_mapped(page_heap *self, int64_t bytes)
{
    shared_update(fetch_add, &self->mapped, (size_t)bytes, relaxed);
    shared_update(fetch_add, &all_mapped, (size_t)bytes, relaxed);
    int64_t tables = bytes / CHUNK_BYTES * (int64_t)(CHUNK_BYTES / BYTES_PER_TABLE_BYTE);
    counter_add(&ledger.committed, (uint64_t)tables);
    counter_add(&ledger.metadata, (uint64_t)tables);
}

/* It starts early in a window, so that most heaps need one, but as randomly as the library does. */
static uintptr_t lane_of(page_heap *self)
{
    static _Atomic uintptr_t lanes;
    uintptr_t lane = shared_load(&self->lane, relaxed);
    if (lane != 0)
        return lane;
    uintptr_t distance = (shared_update(fetch_add, &lanes, 1, relaxed) + 1) * LANE_BYTES;
    uintptr_t library = round_down((uintptr_t)&boot_heap, CHUNK_BYTES);
    uintptr_t chosen = library / 2 <= distance ? NO_LANE
                                               : round_down(library - distance, WINDOW_BYTES) +
                                                     library % (WINDOW_BYTES / 4) - WINDOW_BYTES;
    return shared_cas(&self->lane, &lane, chosen, relaxed, relaxed) ? chosen : lane;
}

/* How many of the `most` bytes from `start` are all mapped in this heap, or all not. */
static size_t extent(page_heap *self, uintptr_t start, size_t most, bool mapped)
{
    region *where = NULL;
    size_t bytes = 0;
    for (; bytes < most; bytes += CHUNK_BYTES) {
        const char *at = (const char *)(start + bytes);
        if (bytes == 0 || unit_in_window(at) == 0)
            where = page_heap_region(self, at, false);
        if ((where != NULL && region_chunk_has(where, unit_in_window(at), CHUNK_MAPPED)) != mapped)
            break;
    }
    return bytes;
}

/* Moves the frontier past the next gap of `least` bytes or more, and cuts `size` to fit it. Returns
 * the gap's address, or 0 for anywhere. */
static uintptr_t advance_frontier(page_heap *self, size_t least, size_t *size)
{
    uintptr_t lane = lane_of(self);
    uintptr_t seen = shared_load(&self->frontier, relaxed);
    while (lane != NO_LANE && seen < LANE_BYTES && least <= LANE_BYTES / 2) {
        uintptr_t offset = seen + extent(self, lane + seen, LANE_BYTES - seen, true);
        size_t gap = extent(self, lane + offset, smaller(*size, LANE_BYTES - offset), false);
        if (!shared_cas(&self->frontier, &seen, offset + gap, relaxed, relaxed))
            continue;
        seen = offset + gap;
        if (gap >= least) {
            *size = gap;
            return lane + offset;
        }
    }
    return 0;
}

uintptr_t page_heap_find_gap(page_heap *self, size_t size)
{
    return advance_frontier(self, size, &size);
}

void page_heap_note_gap(page_heap *self, uintptr_t address)
{
    uintptr_t offset = address - relaxed_load(&self->lane);
    uintptr_t seen = shared_load(&self->frontier, relaxed);
    while (offset < seen && !shared_cas(&self->frontier, &seen, offset, relaxed, relaxed)) {
    }
}

bool page_heap_map_exact(page_heap *self, size_t size, size_t alignment, page_run *run)
{
    /* In the lane, where the page map has a leaf already. */
    size_t span = round_up(size, CHUNK_BYTES);
    uintptr_t hint = advance_frontier(self, span, &span);
    size = round_up(size, system_page_size());
    if (!mapping_create((void *)hint, size, larger(alignment, UNIT_BYTES), size, run)) {
        page_heap_note_gap(self, hint);
        return false;
    }
    placement_apply(run->start, run->size, self->placement, self->node);
    return true;
}

page_run page_heap_first_part(page_heap *self, char *start, const char *end)
{
    size_t size = smaller((size_t)(end - start), bytes_of(WINDOW_UNITS - unit_in_window(start)));
    return (page_run){start, size, page_heap_region(self, start, true)};
}

bool page_heap_attach(page_heap *self, page_run run, uint32_t flags)
{
    bool dirty = (flags & CHUNK_HUGE) != 0;
    char *end = run.start + run.size;
    page_run part = {0};
    for (char *at = run.start; at < end; at += part.size) {
        part = page_heap_first_part(self, at, end);
        if (part.region == NULL || !page_map_cover(at, part.size))
            return false;
    }
    count_mapped(self, (int64_t)run.size);
    for (char *at = run.start; at < end; at += part.size) {
        part = page_heap_first_part(self, at, end);
        if (dirty)
            region_set_dirty(part.region, unit_in_window(at), units_of(part.size), true);
        region_add(part.region, unit_in_window(at), units_of(part.size), flags);
    }
    return true;
}

/* With `enough`, the pages go back if the heap has meanwhile got a run of so many bytes. */
static bool map_more(page_heap *self, size_t least, size_t size, size_t enough, bool is_dense)
{
    uintptr_t hint = advance_frontier(self, least, &size);
    char *start = system_map((void *)hint, size, CHUNK_BYTES);
    bool is_spare = false;
    if (start != NULL) {
        page_map_note_growth(start);
        placement_apply(start, size, self->placement, self->node);
        huge_pages_for_growth((page_run){start, size, NULL}, is_dense);
        is_spare = enough != 0 && page_heap_next(self, NULL, RUNS_ANY, units_of(enough)) != NULL;
        if (!is_spare &&
            page_heap_attach(self, (page_run){start, size, NULL}, is_dense ? CHUNK_ADVISED : 0))
            return true;
        system_unmap_unused(start, size);
    }
    page_heap_note_gap(self, hint);
    return is_spare;
}

/* Of threads that find the heap empty together, only the first maps more than it needs. What is
 * left of a last chunk may serve the others, so those that need part of one keep their pages only
 * if they are still wanted. */
bool page_heap_grow(page_heap *self, size_t size, bool is_dense)
{
    size_t least = round_up(size, CHUNK_BYTES);
    bool is_first = shared_update(fetch_add, &self->growers, 1, relaxed) == 0;
    size_t step =
        is_first ? smaller(relaxed_load(&self->mapped) / GROWTH_DIVISOR, LARGEST_STEP_BYTES) : 0;
    bool grown = reserved_is_chosen() && reserved_grow(self, least, is_first);
    for (size_t last = 0; !grown && last != least; step /= 2) {
        last = larger(round_down(step, CHUNK_BYTES), least);
        grown = map_more(self, least, last, !is_first && size != least ? size : 0, is_dense);
    }
    count_out(&self->growers);
    return grown;
}

bool page_heap_grow_under(page_heap *self, page_run run)
{
    uintptr_t end = relaxed_load(&self->lane) + relaxed_load(&self->frontier);
    size_t mapped = end - (uintptr_t)run.start;
    return mapped < run.size && page_heap_grow(self, run.size - mapped, false);
}

size_t page_heap_forget(page_heap *self, page_run run)
{
    uint32_t unit = unit_in_window(run.start);
    uint32_t count = units_of(run.size);
    size_t dirty = bytes_of(region_count_dirty(run.region, unit, count));
    region_set_dirty(run.region, unit, count, false);
    for (uint32_t at = unit; at < unit + count; at += CHUNK_UNITS)
        shared_store(region_chunk_flags(run.region, at), 0, relaxed);
    count_mapped(self, -(int64_t)run.size);
    return dirty;
}
