#include "arenas/pages/purge.h"

#include "arenas/base/clock.h"
#include "arenas/base/ledger.h"
#include "arenas/base/metadata.h"
#include "arenas/base/system.h"
#include "arenas/pages/address_space.h"
#include "arenas/pages/commitment.h"
#include "arenas/pages/huge_pages.h"
#include "arenas/pages/mapping.h"
#include "arenas/pages/unmapping.h"

enum {
    CHEAP_RUN_UNITS = 4, /* a shorter run's pages cost less than the call */
    SPLIT_BYTES =
        CHUNK_BYTES / 8,    /* fewer stay in a huge page: half the holes that a heap may have */
    REGIONS_PER_SWEEP = 16, /* looking at so many takes about 0.1 ms */
};

/* A system page may be several units, and only whole ones can go. */
static page_run whole_pages(page_run run)
{
    uintptr_t first = round_up((uintptr_t)run.start, system_page_size());
    uintptr_t end = round_down((uintptr_t)run.start + run.size, system_page_size());
    return (page_run){(char *)first, excess(end, first), run.region};
}

static int64_t effort_of_pages(size_t bytes)
{
    return (int64_t)(bytes / SMALLEST_PAGE * EFFORT_OF_PAGE);
}

bool purge_pages(sweep *self, page_run pages)
{
    self->effort -= EFFORT_OF_CALL;
    for (char *at = pages.start, *end = at + pages.size; at < end;) {
        size_t size = smaller((size_t)(end - at), CHUNK_BYTES - (uintptr_t)at % CHUNK_BYTES);
        bool is_huge = size == CHUNK_BYTES && huge_pages_in(pages.region, unit_in_window(at));
        self->effort -= is_huge ? EFFORT_OF_CHUNK : effort_of_pages(size);
        if (huge_pages_before_discard((page_run){at, size, pages.region})) {
            self->effort -= EFFORT_OF_SPLIT;
            self->has_split = true;
        }
        at += size;
    }
    return system_discard(pages.start, pages.size);
}

/* For claimed units. Returns the dirty bytes that are now clean. */
static size_t clean(sweep *self, page_run run)
{
    run = whole_pages(run);
    uint32_t unit = unit_in_window(run.start);
    size_t bytes = bytes_of(region_count_dirty(run.region, unit, units_of(run.size)));
    if (run.size == 0 || !purge_pages(self, run))
        return 0;
    region_set_dirty(run.region, unit, units_of(run.size), false);
    return bytes;
}

size_t purge_and_free(page_heap *heap, page_run run, size_t gone)
{
    size_t bytes = clean(&(sweep){0}, run);
    commitment_purge(heap, excess(bytes, gone));
    if (gone > bytes)
        commitment_take_anyway(heap, gone - bytes);
    region_free(run.region, unit_in_window(run.start), units_of(run.size), clock_now());
    page_heap_unmap_spans(heap, run.region, unit_in_window(run.start));
    return run.size - bytes;
}

static void purge_units(sweep *self, page_heap *heap, region *where, uint32_t unit, uint32_t count)
{
    page_run run = region_run(where, unit, count);
    if (whole_pages(run).size == 0 || !region_claim(where, unit, count))
        return;
    size_t bytes = clean(self, run);
    if (bytes == 0) { /* locked, perhaps: it starts its delay again */
        region_free(where, unit, count, clock_now());
        /* A lock does not hinder this. */
        for (; count >= CHUNK_UNITS && page_heaps_mapped() <= FINELY_MAPPED_BYTES;
             count -= CHUNK_UNITS)
            self->bytes += page_heap_unmap_chunk(heap, where, unit + count - CHUNK_UNITS);
        return;
    }
    self->bytes += bytes;
    commitment_purge(heap, bytes);
    shared_update(fetch_sub, &heap->retention.idle, (int64_t)bytes, relaxed);
    region_release(where, unit, count);
    region_correct_hints(where, RUNS_DIRTY, unit, count);
}

static uint32_t lowest_chunk_bit(chunk_bits bits)
{
    return (uint64_t)bits != 0 ? lowest_bit((uint64_t)bits)
                               : WORD_UNITS + lowest_bit((uint64_t)(bits >> WORD_UNITS));
}

static chunk_bits lowest_run(chunk_bits bits)
{
    return bits & ~(bits + (bits & -bits));
}

static chunk_bits old_enough(const sweep *self, region *where, uint32_t unit)
{
    chunk_bits bits = 0;
    for (uint32_t i = 0; i < CHUNK_WORDS; i++) {
        if (relaxed_load(&where->words[unit / WORD_UNITS + i].freed_at) <= self->freed_by)
            bits |= (chunk_bits)UINT64_MAX << i * WORD_UNITS;
    }
    return bits;
}

static chunk_bits due_units(const sweep *self, region *where, uint32_t unit)
{
    return region_chunk_bits(where, RUNS_DIRTY, unit) & old_enough(self, where, unit);
}

bool purge_is_worthwhile(const sweep *self, region *where, uint32_t unit, size_t bytes)
{
    return self->reach == PURGE_ALL || !huge_pages_in(where, unit) ||
           (self->reach == PURGE_HOLES &&
            bytes + bytes_of(chunk_bits_count(due_units(self, where, unit))) >= SPLIT_BYTES);
}

static bool is_done(const sweep *self)
{
    return self->effort <= 0 || self->bytes >= self->goal;
}

static chunk_bits free_units(const sweep *self, region *where, uint32_t unit)
{
    return region_chunk_bits(where, RUNS_ANY, unit) & old_enough(self, where, unit);
}

/* How many units of whole free chunks one call is to take from here, within a span. */
static uint32_t whole_chunks(const sweep *self, region *where, uint32_t unit)
{
    uint32_t count = CHUNK_UNITS;
    while ((unit + count) % SPAN_UNITS != 0 && self->bytes + bytes_of(count) < self->goal &&
           ~free_units(self, where, unit + count) == 0 && due_units(self, where, unit + count) != 0)
        count += CHUNK_UNITS;
    return count;
}

/* A run takes in its clean units too. That saves calls, and one dirty unit makes all of its system
 * page, or of its huge page, resident. */
static void purge_chunk(sweep *self, page_heap *heap, region *where, uint32_t unit)
{
    chunk_bits due = due_units(self, where, unit);
    chunk_bits free = free_units(self, where, unit);
    if (due == 0 || (~free != 0 && !purge_is_worthwhile(self, where, unit, 0)))
        return;
    uint32_t least = huge_pages_in(where, unit)   ? 0
                     : self->reach == PURGE_CHEAP ? CHEAP_RUN_UNITS
                                                  : 1;
    if (~free == 0) {
        purge_units(self, heap, where, unit, whole_chunks(self, where, unit));
        free = 0;
    }
    for (; free != 0 && self->effort > 0; free &= ~lowest_run(free)) {
        chunk_bits run = lowest_run(free);
        if (chunk_bits_count(run & due) >= least)
            purge_units(self, heap, where, unit + lowest_chunk_bit(run), chunk_bits_count(run));
    }
    page_heap_unmap_spans(heap, where, unit);
}

static bool needs_sweep(region *where, uint32_t unit)
{
    return region_chunk_bits(where, RUNS_DIRTY, unit) != 0 ||
           (shared_load(region_chunk_flags(where, unit), seq_cst) &
            (CHUNK_UNSWEPT | CHUNK_REFILLED)) != 0;
}

/* The flag stays set during a sweep, so that one which stops hides nothing from the others. Whoever
 * frees sets bits and then reads the flag, so one of us sees the other. */
static void mark_swept(region *where)
{
    shared_store(&where->may_be_dirty, false, seq_cst);
    uint32_t end = shared_load(&where->end_word, seq_cst) * WORD_UNITS;
    for (uint32_t unit = shared_load(&where->first_word, seq_cst) * WORD_UNITS; unit < end;
         unit += CHUNK_UNITS) {
        if (needs_sweep(where, unit)) {
            region_call_sweep(where);
            return;
        }
    }
}

/* Goes once round the region's chunks, from `start`. */
static void sweep_region(sweep *self, page_heap *heap, region *where, uint32_t start)
{
    uint32_t first = relaxed_load(&where->first_word) * WORD_UNITS;
    uint32_t end = relaxed_load(&where->end_word) * WORD_UNITS;
    bool any_left = false;
    uint32_t unit = start;
    for (uint32_t seen = first; seen < end; seen += CHUNK_UNITS, unit += CHUNK_UNITS) {
        unit = unit >= first && unit < end ? unit : first;
        if (self->mend != NULL && region_chunk_has(where, unit, CHUNK_REFILLED))
            self->mend(self, where, unit);
        if (self->purge_superblocks != NULL && region_chunk_has(where, unit, CHUNK_SPARSE))
            self->purge_superblocks(self, where, unit);
        if (needs_sweep(where, unit)) {
            if (self->mend == NULL)
                purge_chunk(self, heap, where, unit);
            any_left = true;
        }
        if (is_done(self))
            break;
    }
    /* Release, and acquire below: the next sweep may not have seen the region. */
    shared_store(&heap->cursor, (uint64_t)where->id << 32 | unit, release);
    if (!any_left && !is_done(self))
        mark_swept(where);
}

uint64_t purge_total(void)
{
    uint64_t bytes = relaxed_load(&ledger.purged);
    for (page_heap *heap = &boot_heap; heap != NULL; heap = page_heap_after(heap))
        bytes += relaxed_load(&heap->retention.swept);
    return bytes;
}

/* From their ends, since a shorter one still serves. */
size_t purge_mappings(sweep *self, page_heap *heap, size_t wanted)
{
    size_t bytes = 0;
    uint64_t freed_at = 0;
    while (bytes < wanted && self->effort > 0) {
        page_run run = kept_mappings_take_oldest(&heap->kept, self->freed_by, &freed_at);
        if (run.size == 0)
            break;
        size_t paid = (size_t)self->effort / EFFORT_OF_PAGE * SMALLEST_PAGE;
        size_t most = smaller(wanted - bytes, self->effort < INT32_MAX ? paid : run.size);
        page_run front = page_run_part(run, 0, round_down(excess(run.size, most), CHUNK_BYTES));
        size_t gone = run.size - front.size;
        mapping_destroy(page_run_part(run, front.size, run.size));
        if (front.size != 0 && !kept_mappings_put(&heap->kept, &front, freed_at)) {
            mapping_destroy(front);
            gone += front.size;
        }
        shared_update(fetch_sub, &heap->retention.idle, (int64_t)gone, relaxed);
        self->effort -= EFFORT_OF_CALL + effort_of_pages(gone);
        bytes += gone;
    }
    self->bytes += bytes;
    return bytes;
}

size_t purge_heap(sweep *self, page_heap *heap, size_t wanted)
{
    size_t before = self->bytes;
    self->goal = before + smaller(wanted, PTRDIFF_MAX);
    region *first = page_heap_first_region(heap);
    if (self->mend == NULL)
        purge_mappings(self, heap, wanted);
    if (first == NULL || is_done(self))
        return self->bytes - before;
    uint64_t cursor = shared_load(&heap->cursor, acquire);
    region *start = cursor != 0 ? metadata_at((uint32_t)(cursor >> 32)) : first;

    bool all = self->reach == PURGE_ALL;
    region *each = start;
    uint32_t swept = 0;
    bool wrapped = false;
    do {
        if (all || relaxed_load(&each->may_be_dirty)) {
            sweep_region(self, heap, each, (uint32_t)cursor);
            swept++;
        }
        each = page_heap_next(heap, each, REGION_STATES, all ? REGION_PRESENT : REGION_TO_SWEEP);
        if (each == NULL && !wrapped) {
            each = first;
            wrapped = true;
        }
    } while (each != NULL && (!wrapped || each->leaf < start->leaf) && !is_done(self) &&
             (all || swept < REGIONS_PER_SWEEP));
    if (self->has_split)
        relaxed_store(&heap->has_split, true);
    self->has_split = false;
    return self->bytes - before;
}
