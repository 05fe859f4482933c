#include "arenas/pages/reserve.h"

#include "arenas/base/clock.h"
#include "arenas/base/ledger.h"
#include "arenas/pages/address_space.h"
#include "arenas/pages/huge_pages.h"

enum { BYTES_PER_RENEWAL = 4 * CHUNK_BYTES }; /* so reserves in the making add at most a quarter */

static void replace(page_source *self, page_run run)
{
    page_run old = held_run_replace(&self->reserve, run);
    if (old.size != 0)
        page_source_give(self, old);
}

/* The chunks that follow the old reserve if they are free, so that blocks lie side by side. */
static bool claim_chunks(page_source *self, size_t size, page_run old, page_run *chunks)
{
    if (old.size != 0) {
        size_t more = round_up(size - old.size, CHUNK_BYTES);
        *chunks = (page_run){old.start + old.size, more, old.region};
        uint32_t unit = unit_in_window(chunks->start);
        if (unit != 0 && region_claim(old.region, unit, units_of(more)))
            return true;
    }
    return page_heap_find(self->heap, RUNS_ANY, round_up(size, CHUNK_BYTES), CHUNK_BYTES, chunks);
}

static bool renew(page_source *self, page_request *request, page_run *run)
{
    page_run whole = held_run_replace(&self->reserve, (page_run){0});
    page_run chunks = {0};
    if (whole.size < request->size) {
        if (!claim_chunks(self, request->size, whole, &chunks) ||
            !page_source_occupy(self, chunks, request, huge_pages_for_dense)) {
            replace(self, whole);
            return false;
        }
        if (chunks.region != whole.region || chunks.start != whole.start + whole.size) {
            if (whole.size != 0)
                page_source_give(self, whole);
            whole = (page_run){chunks.start, 0, chunks.region};
        }
        whole.size += chunks.size;
    }
    *run = page_run_part(whole, 0, request->size);
    replace(self, page_run_part(whole, request->size, whole.size));
    return true;
}

/* Purged holes would come back as small pages, at several times the cost. They are left while they
 * waste no more address space than is in use. */
static bool grow(page_source *self, size_t size)
{
    size = round_up(size, CHUNK_BYTES);
    return page_heaps_mapped() < 2 * relaxed_load(&ledger.committed) + size &&
           ledger_has_room(size) &&
           page_heap_grow(self->heap, size, page_heaps_mapped() <= FINELY_MAPPED_BYTES);
}

/* A renewal may sleep in the kernel. If each thread that came meanwhile made one too, a thousand
 * threads would make a thousand huge pages resident. So their number is kept in proportion to the
 * arena's size, and the others take small pages. */
static bool renew_unless_crowded(page_source *self, page_request *request, page_run *run)
{
    uint64_t size = smaller(relaxed_load(&self->dense_bytes), relaxed_load(&ledger.committed));
    /* Acquire and release: the next thread must see the reserve that the last one left. */
    bool may_renew = shared_update(fetch_add, &self->faulting, 1, acquire) <=
                     (size + request->size) / BYTES_PER_RENEWAL;
    bool served = held_run_take(&self->reserve, request->size, run) ||
                  (may_renew && (renew(self, request, run) ||
                                 (grow(self, request->size) && renew(self, request, run))));
    count_out(&self->faulting);
    return served;
}

bool reserve_take(page_source *self, page_request *request, page_run *run)
{
    if (!held_run_take(&self->reserve, request->size, run) &&
        !renew_unless_crowded(self, request, run))
        return false;
    request->dirty_bytes = request->size;
    relaxed_store(&self->reserve_used_at, clock_now());
    return true;
}

static bool is_mostly_freed(page_run reserve)
{
    chunk_bits free = region_chunk_bits(reserve.region, RUNS_ANY, unit_in_window(reserve.start));
    return 2 * bytes_of(chunk_bits_count(free)) > CHUNK_BYTES - reserve.size;
}

/* An arena that has gone quiet, or a heap that has shrunk to nothing, must earn huge pages again.
 */
void reserve_drop(page_source *self, uint64_t used_by)
{
    page_run reserve = held_run_peek(&self->reserve);
    bool is_stale = relaxed_load(&self->reserve_used_at) < used_by;
    if (reserve.size == 0 || !(is_stale || is_mostly_freed(reserve)))
        return;
    if (is_stale || relaxed_load(&ledger.committed) < BYTES_PER_RENEWAL)
        relaxed_store(&self->dense_bytes, 0);
    replace(self, (page_run){0});
}
