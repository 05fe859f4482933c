#include "arenas/pages/retention.h"

#include "arenas/base/numbers.h"

enum {
    PROMPT_MS = 100,                 /* refaulting this often is too dear to wait for a habit */
    FILLED_BYTES_PER_MS = 256 << 10, /* a slow machine's page faults, which are no pause */
    HABIT_REPEATS = 2,               /* so a few queries before a long sleep earn nothing */
    LEAST_NOTED_BYTES = 256 << 10,   /* fewer are refaulted in about 0.1 ms */
    MARGIN_DIVISOR = 4,              /* for the next round's chance differences */

    /* Holes in huge pages stay up to a quarter of the live heap, or 32 MiB: a heap that swings
     * would lose its huge pages at the first dip. Beside a few MiB they are what a spike has left.
     */
    HOLES_DIVISOR = 4,
    FEW_HOLES_BYTES = 32 << 20,
    TINY_HEAP_BYTES = 8 << 20,

    /* The huge page at the front of a heap that is being freed in order, once that heap is large.
     */
    MOST_CRUMBS_BYTES = 2 << 20,
    CRUMBS_DIVISOR = 64,

    /* Purging the holes that any growth leaves would only teach the heap that it reuses them. */
    SPARED_BYTES = 4 << 20,

    LEAST_MAPPINGS_BYTES = 64 << 20, /* the most that glibc's own trim threshold grows to */
    RENEWED_BYTES = 256 << 20,       /* refaulted as huge pages, in under 1% of REUSE_MS */
};

void retention_on_purge(reuse_history *self, size_t bytes, uint64_t now)
{
    uint64_t pause = excess(now, relaxed_load(&self->purged_at));
    if (pause >= 2 * (uint64_t)REUSE_MS)
        relaxed_store(&self->repeats, 0);
    else if (pause >= PROMPT_MS && relaxed_load(&self->refilled) >= LEAST_NOTED_BYTES)
        relaxed_store(&self->repeats, relaxed_load(&self->repeats) + 1);
    int64_t owed = relaxed_load(&self->owed);
    relaxed_store(&self->owed, (int64_t)bytes + (pause < REUSE_MS || owed < 0 ? owed : 0));
    relaxed_store(&self->refilled, 0);
    relaxed_store(&self->purged_at, now);
    relaxed_store(&self->prompt_until, now + PROMPT_MS);
}

void retention_on_peak(reuse_history *self, size_t purged)
{
    size_t before = relaxed_load(&self->given_for_peaks);
    relaxed_store(&self->given_for_peaks,
                  relaxed_load(&self->allowance) != 0 ? before + purged : 0);
}

void retention_on_fresh(reuse_history *self, size_t bytes, uint64_t now)
{
    int64_t owed = relaxed_load(&self->owed);
    if (owed <= 0 || now >= relaxed_load(&self->purged_at) + REUSE_MS)
        return;
    size_t again = smaller(bytes, (size_t)owed);
    relaxed_store(&self->owed, owed - (int64_t)again);
    relaxed_store(&self->refilled, relaxed_load(&self->refilled) + again);
    uint64_t until = relaxed_load(&self->prompt_until);
    if (now < until)
        relaxed_store(&self->prompt_until,
                      larger(until, now + PROMPT_MS + bytes / FILLED_BYTES_PER_MS));
    else if (relaxed_load(&self->repeats) < HABIT_REPEATS)
        return;
    size_t allowance = relaxed_load(&self->allowance);
    relaxed_store(&self->allowance, allowance + again + again / MARGIN_DIVISOR);
    /* Had they stayed, idle memory would have swung this far. */
    retention_on_idle(self, 0);
    retention_on_idle(self, allowance + again);
}

void retention_on_idle(reuse_history *self, size_t idle)
{
    size_t slot = relaxed_load(&self->slot) % REUSE_SLOTS;
    if (idle < relaxed_load(&self->slots[slot].low))
        relaxed_store(&self->slots[slot].low, idle);
    if (idle > relaxed_load(&self->slots[slot].high))
        relaxed_store(&self->slots[slot].high, idle);
}

void retention_on_fork(reuse_history *self, size_t idle)
{
    relaxed_store(&self->allowance, 0);
    relaxed_store(&self->owed, -(int64_t)idle);
    relaxed_store(&self->purged_at, 0);
}

size_t retention_kept(reuse_history *self, heap_figures heap)
{
    return larger(heap.least,
                  smaller(relaxed_load(&self->allowance), smaller(heap.most, heap.room)));
}

static size_t crumbs(reuse_history *self)
{
    int64_t purged = relaxed_load(&self->owed);
    return smaller(purged > 0 ? (size_t)purged / CRUMBS_DIVISOR : 0, MOST_CRUMBS_BYTES);
}

static size_t tolerated_holes(reuse_history *self, heap_figures heap, size_t kept)
{
    size_t live = excess(heap.live, heap.scattered);
    size_t few = smaller(2 * excess(live, TINY_HEAP_BYTES), FEW_HOLES_BYTES);
    return smaller(larger(larger(live / HOLES_DIVISOR, few), crumbs(self)),
                   excess(heap.room, kept));
}

static purge_plan plan_down_to(reuse_history *self, heap_figures heap, size_t kept)
{
    size_t over = excess(heap.idle + heap.scattered, kept);
    return (purge_plan){over, excess(over, tolerated_holes(self, heap, kept))};
}

/* Scattered blocks are only an upper bound on free pages, and the first to be used again. */
purge_plan retention_plan(reuse_history *self, heap_figures heap)
{
    heap.scattered = 0;
    return plan_down_to(self, heap, retention_kept(self, heap));
}

/* Its holes did not fit this time, and would not under glibc, but a heap of mixed sizes that could
 * keep none would never stop faulting. One change of sizes gives up less than half a heap. */
purge_plan retention_plan_for_peak(reuse_history *self, heap_figures heap, size_t rise,
                                   bool is_growing)
{
    size_t again =
        larger(excess(relaxed_load(&self->given_for_peaks), heap.live / 2), SPARED_BYTES);
    size_t earned =
        is_growing ? smaller(retention_kept(self, heap), smaller(again, heap.live / 2)) : 0;
    heap.live = excess(heap.live, rise);
    purge_plan plan = plan_down_to(self, heap, larger(heap.least, earned));
    return (purge_plan){smaller(plan.bytes, rise), smaller(plan.by_splitting, rise)};
}

static void limit_allowance_to_swing(reuse_history *self)
{
    size_t low = SIZE_MAX;
    size_t high = 0;
    for (size_t slot = 0; slot < REUSE_SLOTS; slot++) {
        low = smaller(low, relaxed_load(&self->slots[slot].low));
        high = larger(high, relaxed_load(&self->slots[slot].high));
    }
    size_t swing = excess(high, low);
    relaxed_store(&self->allowance,
                  smaller(relaxed_load(&self->allowance), swing + swing / MARGIN_DIVISOR));
}

/* Once they have gone, any that are left must last as long again. */
static purge_plan take_lasting_holes(reuse_history *self, heap_figures heap)
{
    size_t least = SIZE_MAX;
    for (size_t slot = 0; slot < REUSE_SLOTS; slot++)
        least = smaller(least, relaxed_load(&self->slots[slot].holes));
    least = excess(least, retention_kept(self, heap));
    if (least < LEAST_NOTED_BYTES)
        return (purge_plan){0};
    relaxed_store(&self->slots[(relaxed_load(&self->slot) + REUSE_SLOTS - 1) % REUSE_SLOTS].holes,
                  0);
    return (purge_plan){
        least, least > tolerated_holes(self, heap, retention_kept(self, heap)) ? least : 0};
}

purge_plan retention_on_clock(reuse_history *self, heap_figures heap, bool renews, uint64_t now)
{
    size_t holes = heap.idle + heap.scattered;
    uint64_t last = relaxed_load(&self->slot);
    uint64_t present = larger(now / SLOT_MS, last);
    if (holes < relaxed_load(&self->slots[last % REUSE_SLOTS].holes))
        relaxed_store(&self->slots[last % REUSE_SLOTS].holes, holes);
    if (present == last)
        return (purge_plan){0};
    relaxed_store(&self->slot, present);
    if (last == 0) { /* the clock starts, and what has been earned is as of now */
        retention_on_idle(self, relaxed_load(&self->allowance));
        return (purge_plan){0};
    }
    for (uint64_t slot = larger(last, excess(present, REUSE_SLOTS)) + 1; slot <= present; slot++) {
        relaxed_store(&self->slots[slot % REUSE_SLOTS].low, heap.idle);
        relaxed_store(&self->slots[slot % REUSE_SLOTS].high, heap.idle);
        relaxed_store(&self->slots[slot % REUSE_SLOTS].holes, holes);
    }
    limit_allowance_to_swing(self);
    if (renews && present / (REUSE_SLOTS - 1) != last / (REUSE_SLOTS - 1))
        relaxed_store(&self->allowance, excess(relaxed_load(&self->allowance), RENEWED_BYTES));
    return take_lasting_holes(self, heap);
}

/* A sixteenth more makes up for rounding. */
size_t retention_most_in_mappings(size_t live)
{
    size_t most = larger(live, LEAST_MAPPINGS_BYTES);
    return most + most / 16;
}

/* Free pages may fill half the limit, or else an eighth of what is left: the program maps memory of
 * its own, and others share its group. Live pages may never have been touched, so some room stays.
 */
size_t retention_room(size_t limit, size_t live)
{
    return larger(larger(excess(limit / 2, live), excess(limit, live) / 8), limit / 64);
}
