#include "arenas/pages/idle.h"

#include "arenas/base/clock.h"
#include "arenas/base/ledger.h"
#include "arenas/pages/address_space.h"

enum {
    /* A purge is due after so much more is idle: twice what glibc starts trimming at, a part of the
     * heap that pays for looking at all of it, and a few chunks for one call to take, unless they
     * would be much of the heap. */
    LEAST_STEP_BYTES = 256 << 10,
    SCAN_DIVISOR = 256,
    CHUNKS_STEP_BYTES = 6 << 20,
    SMALL_STEP_DIVISOR = 8,

    LEAST_REPORT_BYTES = 64 << 10, /* a few superblocks */
    REPORT_DIVISOR = 32,           /* the part of the allowance that may go unreported */
    PEAK_DIVISOR = 64,             /* a new peak is looked at each time that it rises so far */
};

_Thread_local _Atomic(page_source *) purge_due;

static struct {
    alignas(CACHE_LINE) _Atomic size_t peak; /* committed bytes, past which idle memory gives way */
    _Atomic(page_heap *) growing;            /* the heap that passed it, or NULL for a mapping */
} process;

static size_t committed(void)
{
    return relaxed_load(&ledger.committed);
}

size_t idle_in_all_heaps(void)
{
    size_t bytes = 0;
    for (page_heap *heap = &boot_heap; heap != NULL; heap = page_heap_after(heap))
        bytes += idle_in(heap);
    return bytes;
}

static size_t live_in_all_heaps(void)
{
    return excess(committed(), idle_in_all_heaps());
}

/* A few kept pages can pin much address space, which strict overcommit charges too. */
static size_t room_under_limit(page_heap *heap, size_t live)
{
    size_t limit = relaxed_load(&policy.group_limit);
    if (limit == 0)
        return SIZE_MAX;
    return excess(page_heaps_mapped(), committed()) > limit
               ? 0
               : page_heap_share(heap, retention_room(limit, live));
}

static heap_figures figures_of(page_heap *heap)
{
    size_t live = live_in_all_heaps();
    int64_t scattered = relaxed_load(&heap->retention.scattered);
    return (heap_figures){
        .idle = idle_in(heap),
        .scattered = scattered > 0 ? (size_t)scattered : 0,
        .live = page_heap_share(heap, live),
        .least = smaller(relaxed_load(&policy.kept_bytes), PTRDIFF_MAX),
        .most = relaxed_load(&policy.most_kept_bytes),
        .room = room_under_limit(heap, live),
    };
}

purge_plan idle_plan(page_heap *heap)
{
    return retention_plan(&heap->retention.history, figures_of(heap));
}

size_t idle_peak_rise(void)
{
    return purging_is_automatic() ? excess(committed(), relaxed_load(&process.peak)) : 0;
}

purge_plan idle_plan_for_peak(page_heap *heap)
{
    return retention_plan_for_peak(&heap->retention.history, figures_of(heap), idle_peak_rise(),
                                   heap == relaxed_load(&process.growing));
}

/* A page lies elsewhere if its node was full, or another wrote it first. Only a system call could
 * tell, and only a purge brings it home, so reuse must not keep it resident for ever. */
static bool may_hold_remote_pages(const page_heap *heap)
{
    return heap->node != NO_NODE && placement_kind(heap->placement) != PLACE_BIND &&
           placement_kind(heap->placement) != PLACE_INTERLEAVE;
}

purge_plan idle_plan_on_clock(page_heap *heap, uint64_t now)
{
    return retention_on_clock(&heap->retention.history, figures_of(heap),
                              may_hold_remote_pages(heap), now);
}

/* An operator who has raised a threshold or set a pad wants so much to be reused. */
static size_t most_in_mappings(size_t live)
{
    return larger(
        retention_most_in_mappings(live),
        larger(relaxed_load(&policy.kept_bytes), relaxed_load(&policy.mapping_threshold)));
}

static size_t in_all_mappings(void)
{
    size_t bytes = 0;
    for (page_heap *heap = &boot_heap; heap != NULL; heap = page_heap_after(heap))
        bytes += kept_mappings_bytes(&heap->kept);
    return bytes;
}

size_t idle_over_in_mappings(page_heap *heap)
{
    size_t own = kept_mappings_bytes(&heap->kept);
    return own != 0 ? smaller(own, excess(in_all_mappings(), most_in_mappings(live_in_all_heaps())))
                    : 0;
}

bool idle_admits_mapping(page_heap *heap, size_t bytes)
{
    if (policy_purges_at_once(bytes))
        return false;
    if (!purging_is_automatic())
        return true;
    if (in_all_mappings() + bytes > most_in_mappings(excess(live_in_all_heaps(), bytes)))
        return false;
    if (policy_has_background_thread() ||
        retention_kept(&heap->retention.history, figures_of(heap)) >= bytes / 2)
        return true;
    idle_note_purge(heap, bytes);
    return false;
}

static bool is_past(page_heap *heap, size_t threshold)
{
    return idle_in(heap) > LEAST_STEP_BYTES + threshold && purging_is_automatic();
}

bool idle_is_over(page_heap *heap)
{
    return idle_plan(heap).bytes > LEAST_STEP_BYTES || idle_over_in_mappings(heap) != 0;
}

static void call_purge(page_source *source)
{
    if (purging_is_automatic() && !policy_has_background_thread())
        relaxed_store(&purge_due, source);
}

void idle_report(page_source *source)
{
    if (relaxed_load(&source->unreported) == 0)
        return;
    heap_retention *own = &source->heap->retention;
    /* Read first, or a thread that settles meanwhile could take these bytes for tolerated holes. */
    size_t threshold = relaxed_load(&own->threshold);
    int64_t bytes = shared_update(exchange, &source->unreported, 0, relaxed);
    shared_update(fetch_add, &own->idle, bytes, relaxed);
    retention_on_idle(&own->history, idle_in(source->heap));
    if (bytes > 0 && is_past(source->heap, threshold))
        call_purge(source);
}

void idle_count(page_source *source, int64_t bytes)
{
    atomic_step(&source->unreported, STEP_COUNT);
    bytes += atomic_fetch_add_explicit(&source->unreported, bytes, memory_order_relaxed);
    if ((size_t)(bytes < 0 ? -bytes : bytes) >=
        LEAST_REPORT_BYTES + relaxed_load(&source->heap->retention.report_step))
        idle_report(source);
}

/* Every report reads this line, so it is left alone for a rise within `slack`.
 * A limit that is too low only brings a purge or a report forward. */
static void set_limit(_Atomic size_t *limit, size_t value, size_t slack)
{
    if (value - relaxed_load(limit) > slack || value < relaxed_load(limit))
        relaxed_store(limit, value);
}

static void set_threshold(page_heap *heap, size_t tolerated, bool has_step)
{
    heap_retention *own = &heap->retention;
    heap_figures figures = figures_of(heap);
    size_t kept = retention_kept(&own->history, figures);
    size_t step = !has_step ? 0
                            : figures.live / SCAN_DIVISOR +
                                  smaller(figures.live / SMALL_STEP_DIVISOR, CHUNKS_STEP_BYTES);
    size_t report_step = (purging_is_automatic() ? kept : PTRDIFF_MAX) / REPORT_DIVISOR /
                         larger(relaxed_load(&own->arenas), 1);
    set_limit(&own->threshold, larger(kept, tolerated) + step, step / 2);
    set_limit(&own->report_step, report_step, report_step / 2);
}

/* Holes that were too dear to purge are left alone until there are more. */
void idle_settle(page_heap *heap)
{
    set_threshold(heap, idle_in(heap), true);
}

void idle_unsettle(page_heap *heap)
{
    set_threshold(heap, 0, false);
}

void idle_settle_peak(void)
{
    if (idle_peak_rise() != 0)
        relaxed_store(&process.peak, committed() + LEAST_STEP_BYTES + committed() / PEAK_DIVISOR);
}

void idle_forget_peak(void)
{
    relaxed_store(&process.peak, committed() + LEAST_STEP_BYTES);
}

void idle_note_fresh(page_source *source, size_t reusable, bool in_runs)
{
    reuse_history *history = &source->heap->retention.history;
    if (reusable != 0 && relaxed_load(&history->owed) > 0) {
        retention_on_fresh(history, reusable, clock_now());
        idle_settle(source->heap);
    }
    if (idle_peak_rise() == 0)
        return;
    page_heap *growing = in_runs ? source->heap : NULL;
    if (relaxed_load(&process.growing) != growing)
        relaxed_store(&process.growing, growing);
    relaxed_store(&purge_due, source);
}

void idle_note_purge(page_heap *heap, size_t bytes)
{
    if (bytes != 0)
        retention_on_purge(&heap->retention.history, bytes, clock_now());
}

/* It adds nothing to idle memory, but may join holes that were too dear to purge into one that is
 * not. So it brings the next purge nearer, as a free does. */
void idle_note_purged_run(page_source *source, size_t bytes)
{
    _Atomic size_t *threshold = &source->heap->retention.threshold;
    relaxed_store(threshold, excess(relaxed_load(threshold), bytes));
    if (is_past(source->heap, relaxed_load(threshold)))
        call_purge(source);
}

/* Fewer holes and kept mappings may stay in what is left. A vast mapping lowers the peak too: it
 * may never have been touched. */
void idle_note_unmapped(page_source *source, size_t bytes)
{
    if (bytes > retention_most_in_mappings(0))
        relaxed_store(&process.peak,
                      larger(excess(relaxed_load(&process.peak), bytes), committed()));
    call_purge(source);
}

/* It reads first, so that no page is copied in vain. */
void idle_after_fork(page_heap *heap)
{
    if (relaxed_load(&heap->retention.history.purged_at) == 0)
        return;
    retention_on_fork(&heap->retention.history, idle_in(heap));
    set_threshold(heap, 0, false);
}
