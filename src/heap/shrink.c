#include "src/heap/shrink.h"

#include "arenas/blocks/arena_table.h"
#include "arenas/blocks/sparse.h"
#include "arenas/pages/unmapping.h"

enum {
    EFFORT_OF_DRAIN = 100000,    /* of one bounded pass over the batch stores */
    STEPS_AT_EXIT = 16,          /* about 10 ms */
    ARENAS_PER_STEP = 4,         /* of other threads; each takes a few microseconds */
    DESCRIPTORS_PER_STEP = 1024, /* about 0.2 ms, with the slabs that they empty */
};

bool shrink_descriptors(arena *self)
{
    return relaxed_load(&policy.purge_delay) != DELAY_NEVER && descriptors_are_surplus() &&
           descriptors_release(self, DESCRIPTORS_PER_STEP);
}

static size_t sweep_heap(sweep *self, page_heap *heap, size_t wanted, purge_reach reach,
                         bool in_superblocks)
{
    self->reach = reach;
    self->freed_by = UINT64_MAX;
    self->purge_superblocks = in_superblocks ? sparse_purge_chunk : NULL;
    return purge_heap(self, heap, wanted);
}

/* The cheapest pages come first: whole chunks, then free runs, and then parts of superblocks. */
size_t shrink_holes(sweep *self, page_heap *heap, purge_plan plan, purge_reach reach)
{
    size_t bytes = sweep_heap(self, heap, plan.bytes, PURGE_CHEAP, false);
    bytes += sweep_heap(self, heap, excess(plan.by_splitting, bytes), PURGE_HOLES, false);
    bytes += sweep_heap(self, heap, excess(plan.by_splitting, bytes), PURGE_HOLES, true);
    if (reach != PURGE_CHEAP)
        bytes += sweep_heap(self, heap, excess(plan.bytes, bytes), reach, true);
    return bytes;
}

void shrink_heap(sweep *self, page_heap *heap)
{
    self->freed_by = UINT64_MAX;
    purge_mappings(self, heap, idle_over_in_mappings(heap));
    idle_note_purge(heap, shrink_holes(self, heap, idle_plan(heap), PURGE_CHEAP));
}

/* Blocks in a store come after free pages: they are the likeliest to be wanted. Returns whether it
 * left work. */
static bool release_held(sweep *self, arena *each)
{
    page_heap *heap = each->pages.heap;
    size_t bytes =
        larger(idle_plan(heap).bytes, smaller(idle_plan_for_peak(heap).bytes, idle_in(heap)));
    bool work_left = false;
    if (bytes != 0) {
        do {
            work_left = arena_drain_some(each, &bytes);
            self->effort -= work_left ? EFFORT_OF_DRAIN : 0;
        } while (work_left && self->effort > EFFORT_OF_STEP);
        page_source_drop_held(&each->pages, 0);
    }
    return shrink_descriptors(each) || work_left;
}

/* A kept mapping cannot serve the growth, so none is spared. */
static void make_way_for_peak(sweep *self)
{
    self->freed_by = UINT64_MAX;
    for (page_heap *heap = &boot_heap; heap != NULL; heap = page_heap_after(heap)) {
        size_t spare = excess(idle_in(heap), relaxed_load(&policy.kept_bytes));
        size_t bytes = purge_mappings(self, heap, smaller(spare, idle_peak_rise()));
        bytes += shrink_holes(self, heap, idle_plan_for_peak(heap), PURGE_SMALL);
        retention_on_peak(&heap->retention.history, bytes);
        idle_note_purge(heap, bytes);
    }
}

/* Returns whether it left work. */
static bool shrink_for(arena *due, size_t bytes)
{
    page_heap *heap = due->pages.heap;
    /* A block pays for purging three times its own size. That is little beside its page faults. */
    sweep step = {.effort = EFFORT_OF_STEP + (int64_t)(bytes / SMALLEST_PAGE * EFFORT_OF_PAGE * 3)};
    bool is_mine = !policy_has_background_thread();
    /* If nearly all is to go, the arenas' part had better join the rest first. */
    size_t over = idle_plan(heap).bytes;
    if (is_mine && idle_in(heap) > over + CHUNK_BYTES)
        idle_note_purge(heap, sweep_heap(&step, heap, over, PURGE_CHEAP, false));
    bool work_left = release_held(&step, due);
    for (uint32_t i = 0; i < ARENAS_PER_STEP && !work_left; i++) {
        arena *each = arena_table_next(&due->last_shrunk);
        work_left = each != NULL && each != due && release_held(&step, each);
    }
    if (is_mine)
        shrink_heap(&step, heap);
    if (idle_peak_rise() != 0)
        make_way_for_peak(&step);
    relaxed_store(&purge_due, NULL);
    work_left |= step.bytes != 0 && (page_heaps_unmap_if_shrunk() || step.effort <= 0);
    (work_left ? idle_unsettle : idle_settle)(heap);
    if (!work_left)
        idle_settle_peak();
    return work_left;
}

bool shrink_step(size_t bytes)
{
    page_source *reporter = relaxed_load(&purge_due);
    return reporter != NULL && shrink_for(arena_of_source(reporter), bytes);
}

void shrink_at_thread_exit(void)
{
    page_source *reporter = relaxed_load(&purge_due);
    for (uint32_t i = 0; i < STEPS_AT_EXIT && reporter != NULL; i++)
        reporter = shrink_for(arena_of_source(reporter), 0) ? reporter : NULL;
}
