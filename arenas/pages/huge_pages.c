#include "arenas/pages/huge_pages.h"

#include "arenas/base/ledger.h"
#include "arenas/base/locking.h"
#include "arenas/base/policy.h"
#include "arenas/base/system.h"
#include "arenas/pages/address_space.h"

enum {
    CHUNKS_PER_UNTESTED = 32, /* so at most 3% are remote when a node runs out */
    LONGEST_TEST_PERIOD = 32, /* and at most 64 MiB */
    TOUCH_STRIDE = 509,       /* pages: the largest prime that a chunk holds */
};

#define UNTESTABLE UINT32_MAX /* the kernel has no collapse */

static huge_mode chosen_mode(void)
{
    huge_mode mode = (huge_mode)relaxed_load(&policy.huge_pages);
    return mode == HUGE_RESERVED ? HUGE_AUTO : mode; /* for the pages that the pool lacks */
}

static huge_mode kernel_mode(void)
{
    return (huge_mode)relaxed_load(&policy.kernel_huge_pages);
}

/* With pages of 16 or 64 KiB a huge page is 32 or 512 MiB, which no superblocks would fill. */
static bool chunks_can_be_huge(void)
{
    return chosen_mode() != HUGE_NEVER && kernel_mode() != HUGE_NEVER &&
           relaxed_load(&policy.huge_page_bytes) == CHUNK_BYTES;
}

/* Once as much has been filled, so that at most half of an arena is the unused end of one. */
bool huge_pages_suit(bool is_dense, bool is_small, size_t dense_bytes)
{
    return chunks_can_be_huge() &&
           (chosen_mode() == HUGE_ALWAYS ? is_small : is_dense && dense_bytes >= CHUNK_BYTES);
}

static bool is_advised(region *where, uint32_t unit)
{
    return unit < WINDOW_UNITS && region_chunk_has(where, unit, CHUNK_ADVISED);
}

static void clear_flags(region *where, uint32_t unit, uint32_t flags)
{
    if (region_chunk_has(where, unit, flags))
        shared_update(fetch_and, region_chunk_flags(where, unit), ~flags, relaxed);
}

static void note_advice(region *where, uint32_t first, uint32_t end, bool huge)
{
    for (uint32_t at = first; at < end; at += CHUNK_UNITS) {
        if (huge)
            shared_update(fetch_or, region_chunk_flags(where, at), CHUNK_ADVISED | CHUNK_HUGE,
                          relaxed);
        clear_flags(where, at, huge ? CHUNK_SPLIT | CHUNK_REFILLED : CHUNK_ADVISED);
    }
}

static void advise(region *where, uint32_t first, uint32_t end, bool huge)
{
    page_run run = region_run(where, first, end - first);
    system_advise_huge(run.start, run.size, huge);
    note_advice(where, first, end, huge);
}

/* A fault in advised memory takes a huge page of another node before small ones of its own. */
static bool risks_another_node(const page_heap *heap)
{
    return heap->node != NO_NODE && placement_kind(heap->placement) != PLACE_BIND &&
           placement_kind(heap->placement) != PLACE_INTERLEAVE && chosen_mode() == HUGE_AUTO;
}

/* A collapse stays on the node, but stops the other threads' faults. So it only tests that the node
 * has huge pages, ever more rarely while it does. */
static bool is_test_due(uint32_t made)
{
    uint32_t period = (uint32_t)smaller(made / CHUNKS_PER_UNTESTED, LONGEST_TEST_PERIOD);
    return period <= 1 || made % period == 0;
}

/* A collapse goes to the node of this one page. Under interleaving that follows from the page's
 * number, and the first pages of all chunks would share a node. A prime stride visits every node.
 */
static volatile char *first_to_touch(page_run chunk)
{
    size_t pages = CHUNK_BYTES / SMALLEST_PAGE;
    size_t page = (uintptr_t)chunk.start / CHUNK_BYTES * TOUCH_STRIDE % pages;
    return chunk.start + page * SMALLEST_PAGE;
}

/* Past this size, chunks whose advice differs could use up the process's mappings. */
static bool advice_may_differ(void)
{
    return page_heaps_mapped() <= FINELY_MAPPED_BYTES;
}

/* The advice against huge pages also forbids smaller folios, so it is given only where it is
 * needed: where a huge page would make a small process large, and where chunks must join up with
 * those whose advice was withdrawn. */
void huge_pages_for_growth(page_run fresh, bool is_dense)
{
    bool is_needed =
        chosen_mode() == HUGE_NEVER || !relaxed_load(&policy.spares_advice) ||
        (chunks_can_be_huge() && !advice_may_differ()) ||
        (kernel_mode() == HUGE_ALWAYS && page_heaps_mapped() + fresh.size <= CHUNK_BYTES);
    if (is_dense || is_needed)
        system_advise_huge(fresh.start, fresh.size, is_dense);
}

static void withdraw_advice(region *where, uint32_t first)
{
    uint32_t end = first + CHUNK_UNITS;
    if (!advice_may_differ()) {
        while (is_advised(where, first - CHUNK_UNITS))
            first -= CHUNK_UNITS;
        while (is_advised(where, end))
            end += CHUNK_UNITS;
    }
    advise(where, first, end, false);
}

/* Returns whether the node seems to have huge pages. A test makes the first chunk one. */
static bool node_has_huge_pages(page_heap *heap, region *where, uint32_t unit)
{
    uint32_t made = relaxed_load(&heap->local_huge_pages);
    if (!risks_another_node(heap) || made == UNTESTABLE)
        return true;
    collapse_result result = COLLAPSED;
    if (is_test_due(made)) {
        page_run chunk = region_run(where, unit, CHUNK_UNITS);
        if (is_advised(where, unit))
            withdraw_advice(where, unit);
        *first_to_touch(chunk) = 0;
        advise(where, unit, unit + CHUNK_UNITS, true);
        result = system_collapse(chunk.start, chunk.size);
    }
    relaxed_store(&heap->local_huge_pages, result == COLLAPSED         ? made + 1
                                           : result == COLLAPSE_FAILED ? 0
                                                                       : UNTESTABLE);
    if (result != COLLAPSED)
        clear_flags(where, unit, CHUNK_HUGE);
    return result == COLLAPSED;
}

static bool is_untouched(region *where, uint32_t unit)
{
    return region_count_dirty(where, unit, CHUNK_UNITS) == 0;
}

/* A page stays huge without the advice, and the kernel's mappings then join up again. */
static void fault_in_and_withdraw(region *where, uint32_t first, uint32_t end)
{
    for (uint32_t at = first; at < end; at += CHUNK_UNITS)
        *first_to_touch(region_run(where, at, CHUNK_UNITS)) = 0;
    advise(where, first, end, false);
}

void huge_pages_for_dense(page_heap *heap, page_run run)
{
    region *where = run.region;
    uint32_t end = unit_in_window(run.start) + units_of(run.size);
    for (uint32_t at = unit_in_window(run.start); at < end; at += CHUNK_UNITS) {
        uint32_t first = at;
        bool has_advice = true;
        for (; at < end && is_untouched(where, at); at += CHUNK_UNITS)
            has_advice &= is_advised(where, at);
        if (at == first)
            continue;
        if (!node_has_huge_pages(heap, where, first)) {
            huge_pages_for_sparse(heap, run);
            return;
        }
        (has_advice ? note_advice : advise)(where, first, at, true);
        if (!advice_may_differ() && chosen_mode() != HUGE_ALWAYS)
            fault_in_and_withdraw(where, first, at);
    }
}

static uint32_t first_chunk_of(page_run run)
{
    return (uint32_t)round_down(unit_in_window(run.start), CHUNK_UNITS);
}

static uint32_t end_of(page_run run)
{
    return unit_in_window(run.start) + units_of(run.size);
}

/* A chunk that was purged whole is still advised. */
static void refuse_in_purged_chunks(page_run run)
{
    for (uint32_t at = first_chunk_of(run); at < end_of(run); at += CHUNK_UNITS) {
        uint32_t first = at;
        while (at < end_of(run) && is_advised(run.region, at) && !huge_pages_in(run.region, at))
            at += CHUNK_UNITS;
        if (at != first)
            advise(run.region, first, at, false);
    }
}

void huge_pages_for_refill(page_heap *heap, page_run run)
{
    refuse_in_purged_chunks(run);
    for (uint32_t at = first_chunk_of(run); at < end_of(run); at += CHUNK_UNITS) {
        if (!region_chunk_has(run.region, at, CHUNK_SPLIT))
            continue;
        region_mark_chunk(run.region, at, CHUNK_REFILLED);
        page_heap_raise(&heap->has_refilled);
    }
}

void huge_pages_for_sparse(page_heap *heap, page_run run)
{
    (void)heap;
    refuse_in_purged_chunks(run);
    for (uint32_t at = first_chunk_of(run); at < end_of(run); at += CHUNK_UNITS) {
        if (region_chunk_has(run.region, at, CHUNK_SPLIT))
            shared_update(fetch_add, region_chunk_sparse_units(run.region, at), units_of(run.size),
                          relaxed);
    }
}

/* Where the kernel cannot collapse it now, its own thread may later. */
void huge_pages_mend(region *where, uint32_t unit)
{
    if (!chunks_can_be_huge())
        return;
    advise(where, unit, unit + CHUNK_UNITS, true);
    system_collapse(region_run(where, unit, CHUNK_UNITS).start, CHUNK_BYTES);
    if (!advice_may_differ())
        advise(where, unit, unit + CHUNK_UNITS, false);
}

/* Hooks must hear of it when pages that have been in use go, and a discard tells them. It fails on
 * locked pages, which then keep their lock. The new mapping needs the heap's policy again. */
static bool replace_pages(const page_heap *heap, region *where, uint32_t first, uint32_t end,
                          bool are_dirty)
{
    page_run run = region_run(where, first, end - first);
    if (are_dirty && (in_hooked_call || !system_discard(run.start, run.size)))
        return false;
    system_forget_advice(run.start, run.size, CHUNK_BYTES);
    placement_apply(run.start, run.size, heap->placement, heap->node);
    note_advice(where, first, end, true);
    return true;
}

/* The chunks wholly inside it are what a mapping of glibc's would get. */
void huge_pages_for_run(const page_heap *heap, page_run run, size_t kept_bytes, size_t dirty_bytes)
{
    bool forced = chosen_mode() == HUGE_ALWAYS;
    if (!chunks_can_be_huge() || (!forced && kernel_mode() != HUGE_ALWAYS))
        return;
    size_t unit = unit_in_window(run.start);
    size_t outwards = forced ? CHUNK_UNITS - 1 : 0;
    uint32_t first = (uint32_t)round_down(unit + CHUNK_UNITS - 1 - outwards, CHUNK_UNITS);
    uint32_t end = (uint32_t)round_down(unit + units_of(run.size) + outwards, CHUNK_UNITS);
    while (first < end && huge_pages_in(run.region, first))
        first += CHUNK_UNITS;
    while (first < end && huge_pages_in(run.region, end - CHUNK_UNITS))
        end -= CHUNK_UNITS;
    if (first >= end)
        return;
    /* With no advice at all, the kernel takes huge pages from the node alone. And the page tables
     * that a purge left, which would keep the pages small, go too. So would a lock. */
    if (!forced &&
        (placement_kind(heap->placement) == PLACE_NONE ||
         placement_kind(heap->placement) == PLACE_PREFER) &&
        !heap_is_secret() && advice_may_differ()) {
        first = (uint32_t)larger(first, round_up(unit + units_of(kept_bytes), CHUNK_UNITS));
        if (first >= end ||
            replace_pages(heap, run.region, first, end, first < unit + units_of(dirty_bytes)))
            return;
    }
    /* The chunk that it shares with the array before it, or each would be a mapping to the kernel.
     */
    if (first > unit && is_advised(run.region, first - 2 * CHUNK_UNITS))
        first -= CHUNK_UNITS;
    advise(run.region, first, end, true);
}

bool huge_pages_suit_mapping(const page_heap *heap, bool is_dense)
{
    return chunks_can_be_huge() && (chosen_mode() == HUGE_ALWAYS || kernel_mode() == HUGE_ALWAYS ||
                                    (is_dense && !risks_another_node(heap)));
}

/* One advice for all of it, since mremap cannot move a mapping that advice has split. With none, it
 * gets what the kernel gives glibc. */
void huge_pages_for_mapping(const page_heap *heap, page_run mapping, bool is_dense)
{
    if (chosen_mode() != HUGE_AUTO)
        system_advise_huge(mapping.start, mapping.size, chosen_mode() == HUGE_ALWAYS);
    else if (is_dense && chunks_can_be_huge() && !risks_another_node(heap))
        system_advise_huge(mapping.start, mapping.size, true);
}

void huge_pages_after_leap(page_run mapping)
{
    if (chosen_mode() == HUGE_AUTO && kernel_mode() == HUGE_AUTO)
        system_advise_huge(mapping.start, mapping.size, false);
}

bool huge_pages_before_discard(page_run pages)
{
    uint32_t unit = first_chunk_of(pages);
    bool is_whole = pages.size == CHUNK_BYTES;
    bool splits = !is_whole && huge_pages_in(pages.region, unit);
    if (!is_whole && is_advised(pages.region, unit))
        withdraw_advice(pages.region, unit);
    if (splits) {
        system_split_huge(pages.start);
        relaxed_store(region_chunk_sparse_units(pages.region, unit), 0);
        shared_update(fetch_or, region_chunk_flags(pages.region, unit), CHUNK_SPLIT, relaxed);
    }
    clear_flags(pages.region, unit, CHUNK_HUGE | CHUNK_REFILLED | (is_whole ? CHUNK_SPLIT : 0));
    return splits;
}
