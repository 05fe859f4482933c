#include "src/heap/upkeep.h"

#include "arenas/blocks/arena_table.h"
#include "arenas/blocks/sparse.h"
#include "arenas/pages/commitment.h"
#include "arenas/pages/unmapping.h"
#include "src/cache/cache_pool.h"
#include "src/heap/shrink.h"

enum {
    SHORTEST_STEP_MS = 4, /* a tick of the coarse clock */
    /* After a step, this much of its effort is a millisecond's rest. So the upkeep takes about a
     * tenth of one thread's time at most, and a request seldom meets two steps. */
    EFFORT_PER_MS = 100000,
    RESERVE_MS = 2000,   /* a reserve that goes unused for so long is given up */
    PEAK_MS = 60000,     /* after which a peak is forgotten */
    ARENAS_PER_STEP = 4, /* of other threads; each takes a few microseconds */
    LOOKS_PER_STEP = 32, /* at arenas that need nothing; each may miss the CPU's cache */
};

static struct {
    alignas(CACHE_LINE) _Atomic uint64_t next_round, next_step, next_sparse, next_peak;
    _Atomic uint32_t round_arena; /* the last that it came to */
} schedule;

bool upkeep_win_deadline(_Atomic uint64_t *deadline, uint64_t now, uint64_t period)
{
    uint64_t due = relaxed_load(deadline);
    return now >= due && shared_cas(deadline, &due, now + period, relaxed, relaxed);
}

static void tend(arena *self, uint64_t now, bool all_batches)
{
    cache_pool_drain(self, now, false);
    arena_drain(self, all_batches);
    page_source_drop_held(&self->pages, excess(now, RESERVE_MS));
    arena_report_scattered(self);
    shrink_descriptors(self);
}

/* An arena's own threads tend it. One that they have let slip has none that are awake. Returns
 * whether the round has further to go. */
static bool tend_the_neglected(uint64_t now)
{
    for (uint32_t tended = 0, looks = 0; tended < ARENAS_PER_STEP && looks < LOOKS_PER_STEP;
         looks++) {
        arena *each = arena_table_next(&schedule.round_arena);
        if (each == NULL)
            return false;
        if (upkeep_win_deadline(&each->next_upkeep, excess(now, TICK_MS / 2), TICK_MS / 2)) {
            tend(each, now, true);
            tended++;
        }
    }
    return true;
}

static void purge_by_policy(sweep *step, page_heap *heap, uint64_t now)
{
    heap_retention *own = &heap->retention;
    purge_plan lasting = idle_plan_on_clock(heap, now);
    if (lasting.bytes == 0)
        lasting =
            (purge_plan){relaxed_load(&own->lasting), relaxed_load(&own->lasting_by_splitting)};
    if (idle_is_over(heap))
        shrink_heap(step, heap);
    if (step->effort > 0)
        idle_settle(heap);
    size_t bytes = shrink_holes(step, heap, lasting, PURGE_SMALL);
    bool goes_on = step->effort <= 0 && step->bytes != 0;
    relaxed_store(&own->lasting, goes_on ? excess(lasting.bytes, bytes) : 0);
    relaxed_store(&own->lasting_by_splitting, goes_on ? excess(lasting.by_splitting, bytes) : 0);
    idle_note_purge(heap, bytes);
}

/* Free pages inside superblocks have no age, so they are looked for twice in each delay. */
static void purge_by_delay(sweep *step, page_heap *heap, uint64_t freed_by, bool in_superblocks)
{
    size_t least = relaxed_load(&policy.kept_bytes);
    step->reach = PURGE_HOLES;
    step->freed_by = freed_by;
    step->purge_superblocks = in_superblocks ? sparse_purge_chunk : NULL;
    purge_heap(step, heap, least != 0 ? excess(idle_in(heap), least) : SIZE_MAX);
}

/* Returns the effort that it spent, or 0 if it left no work. */
static int64_t take_step(uint64_t now)
{
    uint64_t delay = relaxed_load(&policy.purge_delay);
    bool is_timed = delay != DELAY_AUTO && delay != DELAY_NEVER;
    bool in_superblocks = is_timed && upkeep_win_deadline(&schedule.next_sparse, now, delay / 2);
    sweep step = {.effort = EFFORT_OF_STEP};
    for (page_heap *heap = &boot_heap; heap != NULL; heap = page_heap_after(heap)) {
        if (delay == DELAY_AUTO)
            purge_by_policy(&step, heap, now);
        else if (is_timed)
            purge_by_delay(&step, heap, excess(now, delay), in_superblocks);
        commitment_book(heap);
    }
    sweep mending = {.effort = step.effort, .mend = sparse_mend_chunk};
    for (page_heap *heap = &boot_heap; heap != NULL; heap = page_heap_after(heap)) {
        if (mending.effort <= 0 || !relaxed_load(&heap->has_refilled))
            continue;
        shared_store(&heap->has_refilled, false, seq_cst);
        purge_heap(&mending, heap, SIZE_MAX);
        if (mending.effort <= 0)
            relaxed_store(&heap->has_refilled, true);
    }
    if (upkeep_win_deadline(&schedule.next_peak, now, PEAK_MS))
        idle_forget_peak();
    if (step.effort <= 0 && step.bytes != 0 && in_superblocks)
        relaxed_store(&schedule.next_sparse, now);
    if (step.effort <= 0 ? step.bytes != 0 : mending.effort <= 0)
        return EFFORT_OF_STEP - mending.effort;
    return step.bytes != 0 && page_heaps_unmap_if_shrunk() ? EFFORT_OF_STEP : 0;
}

bool upkeep_tick(arena *own, uint64_t now)
{
    if (own != NULL && upkeep_win_deadline(&own->next_upkeep, now, TICK_MS))
        tend(own, now, false);
    bool has_arenas_left =
        upkeep_win_deadline(&schedule.next_round, now, TICK_MS) && tend_the_neglected(now);
    if (has_arenas_left)
        relaxed_store(&schedule.next_round, now + SHORTEST_STEP_MS);
    uint64_t period =
        smaller(larger(relaxed_load(&policy.purge_delay) / 4, SHORTEST_STEP_MS), TICK_MS);
    int64_t effort = 0;
    if ((own == NULL || !policy_has_background_thread()) &&
        upkeep_win_deadline(&schedule.next_step, now, period))
        effort = take_step(now);
    if (effort != 0)
        relaxed_store(&schedule.next_step, now + (uint64_t)effort / EFFORT_PER_MS);
    return has_arenas_left || effort != 0;
}

void upkeep_finish(uint64_t now)
{
    if (!upkeep_tick(NULL, now))
        return;
    while (relaxed_load(&schedule.round_arena) != 0 && tend_the_neglected(now)) {
    }
    while (take_step(now) != 0) {
    }
}
