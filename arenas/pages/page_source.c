#include "arenas/pages/page_source.h"

#include "arenas/base/clock.h"
#include "arenas/base/ledger.h"
#include "arenas/base/metadata.h"
#include "arenas/base/policy.h"
#include "arenas/base/system.h"
#include "arenas/pages/address_space.h"
#include "arenas/pages/commitment.h"
#include "arenas/pages/idle.h"
#include "arenas/pages/mapping.h"
#include "arenas/pages/purge.h"
#include "arenas/pages/reserve.h"

enum {
    LARGEST_HELD_PIECE = CHUNK_BYTES / 8,  /* any superblock of several blocks */
    STOCK_BYTES = WORD_UNITS * UNIT_BYTES, /* what one update of the bitmap claims */
};

static uint32_t first_unit(page_run run)
{
    return unit_in_window(run.start);
}

static void release(page_run run)
{
    region_release(run.region, first_unit(run), units_of(run.size));
}

static void free_run(page_run run)
{
    if (run.size != 0)
        region_free(run.region, first_unit(run), units_of(run.size), clock_now());
}

static void move_cursor(page_source *self, page_run run)
{
    /* Release, and acquire below: the next thread may not have seen the region. */
    shared_store(&self->cursor, (uint64_t)run.region->id << 32 | first_unit(run) / WORD_UNITS,
                 release);
}

bool page_source_occupy(page_source *self, page_run run, page_request *request,
                        page_preparation *prepare)
{
    uint32_t count = units_of(run.size);
    size_t clean = bytes_of(count - region_count_dirty(run.region, first_unit(run), count));
    request->dirty_bytes = run.size;
    if (clean != 0 && !commitment_take(self->heap, clean)) {
        release(run);
        return false;
    }
    if (clean != run.size)
        idle_count(self, -(int64_t)(run.size - clean));
    if (clean == 0)
        return true;
    request->dirty_bytes = bytes_of(region_dirty_extent(run.region, first_unit(run), count));
    prepare(self->heap, run);
    region_set_dirty(run.region, first_unit(run), count, true);
    counter_add(&self->grown, clean);
    if (prepare != huge_pages_for_sparse)
        counter_add(&self->dense_bytes, clean);
    idle_note_fresh(self, request->is_novel ? 0 : clean, true);
    return true;
}

static void drop_stock(page_source *self)
{
    free_run(held_run_replace(&self->stock, (page_run){0}));
}

void page_source_drop_held(page_source *self, uint64_t used_by)
{
    drop_stock(self);
    reserve_drop(self, used_by);
    idle_report(self);
}

static bool is_small(const page_request *request)
{
    return request->size <= LARGEST_HELD_PIECE && request->alignment <= UNIT_BYTES;
}

/* Small pages that an earlier block left give way, unless the program wants its pages kept. */
static void offer_huge_pages(page_source *self, page_run run, const page_request *request)
{
    if (!is_small(request))
        huge_pages_for_run(self->heap, run,
                           relaxed_load(&policy.kept_bytes) != 0 ? request->dirty_bytes : 0,
                           request->dirty_bytes);
}

/* Arenas that work in different words leave each other's cache lines alone. A longer run is looked
 * for in the whole region, which in a heap of many saves the way through their directory. */
static bool find_at_cursor(page_source *self, const page_request *request, page_run *run)
{
    uint64_t cursor = shared_load(&self->cursor, acquire);
    if (cursor == 0)
        return false;
    region *where = metadata_at((uint32_t)(cursor >> 32));
    uint32_t count = units_of(request->size);
    uint32_t unit = NO_UNIT;
    if (is_small(request))
        unit = region_find_in_word(where, RUNS_DIRTY, (uint32_t)cursor, count, 1);
    else if (where->leaf != 0 && request->alignment <= UNIT_BYTES)
        unit = region_find(where, RUNS_DIRTY, count, 1);
    if (unit == NO_UNIT)
        return false;
    *run = region_run(where, unit, count);
    return true;
}

bool page_source_take_dirty(page_source *self, page_request *request, page_run *run)
{
    if (request->alignment <= UNIT_BYTES && held_run_bytes(&self->stock) == request->size &&
        held_run_take(&self->stock, request->size, run)) {
        idle_count(self, -(int64_t)request->size);
        request->dirty_bytes = request->size;
        offer_huge_pages(self, *run, request);
        return true;
    }
    drop_stock(self);
    if (!find_at_cursor(self, request, run)) {
        if (!page_heap_find(self->heap, RUNS_DIRTY, request->size, request->alignment, run))
            return false;
        move_cursor(self, *run);
    }
    /* A purge may have come between the search and the claim. */
    if (!page_source_occupy(self, *run, request, huge_pages_for_sparse))
        return false;
    offer_huge_pages(self, *run, request);
    return true;
}

static bool may_stock(size_t size)
{
    return size <= LARGEST_HELD_PIECE && relaxed_load(&policy.purge_delay) != 0;
}

bool page_source_take_stocked(page_source *self, page_request *request, page_run *run)
{
    if (held_run_take(&self->stock, request->size, run)) {
        idle_count(self, -(int64_t)request->size);
        return true;
    }
    if (!page_source_take_dirty(self, request, run))
        return false;
    if (may_stock(request->size)) {
        /* Within one word, because giving the stock back puts off the purge of its words. */
        uint32_t end = first_unit(*run) + units_of(run->size);
        uint32_t count =
            region_claim_dirty(run->region, end, units_of(run->size), -end % WORD_UNITS);
        if (count != 0)
            free_run(held_run_replace(&self->stock, region_run(run->region, end, count)));
    }
    return true;
}

bool page_source_is_dense(page_source *self, size_t block_bytes, size_t bytes)
{
    if (block_bytes <= ALWAYS_DENSE_BYTES)
        return block_bytes != 0;
    /* A program that keeps all its pages counts on their having no untouched ones between them. */
    return !policy_is_past_threshold(block_bytes) && relaxed_load(&policy.kept_bytes) != KEEP_ALL &&
           density_has_credit(density_band_of(self->bands, block_bytes), bytes);
}

/* Takes the lowest hole, unless a whole chunk comes before it. */
static bool find_hole(page_heap *heap, size_t size, page_run *run)
{
    if (!relaxed_load(&heap->has_split))
        return false;
    if (!page_heap_find(heap, RUNS_ANY, size, 1, run)) {
        relaxed_store(&heap->has_split, false);
        return false;
    }
    if (chunk_bits_count(region_chunk_bits(run->region, RUNS_ANY, first_unit(*run))) +
            units_of(size) <
        CHUNK_UNITS)
        return true;
    release(*run);
    return false;
}

static bool take_fresh(page_source *self, page_request *request, page_run *run)
{
    bool is_dense = request->alignment <= UNIT_BYTES &&
                    page_source_is_dense(self, request->block_bytes, request->size);
    size_t filled = smaller(relaxed_load(&self->dense_bytes), relaxed_load(&ledger.committed));
    bool is_huge = huge_pages_suit(is_dense, is_small(request), filled + request->size);
    bool is_found = is_huge && is_small(request) &&
                    held_run_bytes(&self->reserve) < request->size &&
                    find_hole(self->heap, request->size, run);
    if (!is_found && is_huge && reserve_take(self, request, run))
        return true;
    /* A search comes up empty after a growth only if other threads took the pages, or if it needed
     * room for any alignment. */
    for (size_t spare = 0;
         !is_found && !page_heap_find(self->heap, RUNS_ANY, request->size, request->alignment, run);
         spare = excess(request->alignment, UNIT_BYTES)) {
        if (!page_heap_grow(self->heap, request->size + spare, false)) {
            request->dirty_bytes = 0;
            return page_heap_map_exact(self->heap, request->size, request->alignment, run);
        }
    }
    if (!page_source_occupy(self, *run, request,
                            is_dense ? huge_pages_for_refill : huge_pages_for_sparse))
        return false;
    offer_huge_pages(self, *run, request);
    return true;
}

bool page_source_take_any(page_source *self, page_request *request, page_run *run)
{
    if (!take_fresh(self, request, run))
        return false;
    if (request->block_bytes > ALWAYS_DENSE_BYTES) {
        density_note_fresh(density_band_of(self->bands, request->block_bytes), request->size);
    } else if (request->block_bytes != 0 && self->heap->node != NO_NODE) {
        /* A page lies on the node that first writes it, and a block may be for another to fill. */
        for (size_t at = 0; at < run->size; at += SMALLEST_PAGE)
            *(volatile char *)(run->start + at) = 0;
    }
    return true;
}

bool page_source_extend(page_source *self, page_run *run, size_t size)
{
    page_run more = page_run_part(*run, run->size, size);
    uint32_t unit = first_unit(*run) + units_of(run->size);
    page_request request = {.is_novel = page_source_is_novel(self, size)};
    drop_stock(self);
    if (held_run_peek(&self->reserve).start == more.start)
        reserve_drop(self, UINT64_MAX);
    /* A block that grows further than any has before is better off in a mapping. */
    bool is_claimed =
        region_claim(run->region, unit, units_of(more.size)) ||
        (!page_source_is_novel(self, size - UNIT_BYTES) && page_heap_grow_under(self->heap, more) &&
         region_claim(run->region, unit, units_of(more.size)));
    if (!is_claimed || !page_source_occupy(self, more, &request, huge_pages_for_sparse))
        return false;
    run->size = size;
    size_t dirty_bytes = size - more.size + request.dirty_bytes;
    if (dirty_bytes < size)
        huge_pages_for_run(self->heap, *run, dirty_bytes, dirty_bytes);
    return true;
}

void page_source_give_purged(page_source *self, page_run run, size_t gone)
{
    idle_count(self, (int64_t)purge_and_free(self->heap, run, gone));
    idle_note_purged_run(self, run.size);
}

void page_source_give(page_source *self, page_run run)
{
    if (run.region == NULL) {
        mapping_destroy(run);
    } else if (relaxed_load(&policy.purge_delay) == 0) {
        page_source_give_purged(self, run, 0);
    } else {
        move_cursor(self, run);
        free_run(run);
        idle_count(self, (int64_t)run.size);
    }
}

void page_source_restock(page_source *self, page_run run)
{
    if (run.region == NULL || relaxed_load(&policy.purge_delay) == 0) {
        page_source_give(self, run);
        return;
    }
    if (!held_run_join(&self->stock, run, STOCK_BYTES)) {
        page_run old = held_run_replace(&self->stock, run);
        if (old.size != 0)
            move_cursor(self, old);
        free_run(old);
    }
    idle_count(self, (int64_t)run.size);
}

/* It reads first, so that no page is copied. */
void page_source_after_fork(page_source *self)
{
    if (relaxed_load(&self->faulting) != 0)
        relaxed_store(&self->faulting, 0);
    if (relaxed_load(&self->heap->growers) != 0)
        relaxed_store(&self->heap->growers, 0);
    /* The child may not have inherited a witness's pages, or its reader. */
    for (density_band *band = self->bands; band < self->bands + DENSITY_BANDS; band++) {
        if (relaxed_load(&band->witness) != 0)
            relaxed_store(&band->witness, 0);
    }
    idle_after_fork(self->heap);
}
