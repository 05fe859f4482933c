/* The count of a page heap's idle memory, and what it brings about. It feeds the policy of
 * retention.h, and tells a thread when a purge is due. Idle memory lies in the page heap, a kept
 * mapping, an arena's stock, a batch store or a sparse superblock.
 *
 * With a PURGE_DELAY other than auto, time alone decides, and no purge is ever due. */
#pragma once

#include "arenas/base/policy.h"
#include "arenas/pages/page_source.h"

/* The arena in which this thread last found a purge to be due, or NULL. A slow path looks at it as
 * it ends. What a thread leaves undone falls to the next that frees pages, or to the clock. */
extern _Thread_local _Atomic(page_source *) purge_due __attribute__((visibility("hidden")));

static inline bool purging_is_automatic(void)
{
    return relaxed_load(&policy.purge_delay) == DELAY_AUTO;
}

static inline size_t idle_in(page_heap *heap)
{
    int64_t idle = relaxed_load(&heap->retention.idle);
    return idle > 0 ? (size_t)idle : 0;
}

size_t idle_in_all_heaps(void);

/* Memory has become idle, or with a negative amount is so no longer. Arenas report to their heap in
 * steps, so that they seldom write its line. */
void idle_count(page_source *source, int64_t bytes);
void idle_report(page_source *source);

/* For fresh pages, of which purged ones could have stood in for `reusable` bytes. `in_runs` is
 * false for a mapping. */
void idle_note_fresh(page_source *source, size_t reusable, bool in_runs);

void idle_note_purge(page_heap *heap, size_t bytes);

/* For pages that were purged as they were freed. */
void idle_note_purged_run(page_source *source, size_t bytes);
void idle_note_unmapped(page_source *source, size_t bytes);

/* Whether a mapping that has just been freed is to be kept. */
bool idle_admits_mapping(page_heap *heap, size_t bytes);

/* How many bytes of a heap's kept mappings are too many. */
size_t idle_over_in_mappings(page_heap *heap);

/* Whether the heap has enough idle memory above its allowance to be worth a look. */
bool idle_is_over(page_heap *heap);

purge_plan idle_plan(page_heap *heap);
purge_plan idle_plan_for_peak(page_heap *heap);
purge_plan idle_plan_on_clock(page_heap *heap, uint64_t now);

/* Call when a purge has done what it could: the next is due only once more is idle or committed. */
void idle_settle(page_heap *heap);
void idle_settle_peak(void);

/* Call when it has left work, which the next free then goes on with. */
void idle_unsettle(page_heap *heap);

/* How far the process is past its last peak. */
size_t idle_peak_rise(void);

/* The last may have been of pages that were never touched. */
void idle_forget_peak(void);

void idle_after_fork(page_heap *heap);
