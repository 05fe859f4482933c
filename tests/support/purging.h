/* Sweeps of every heap, with no bound, for tests of the layers below the upkeep. */
#pragma once

#include "arenas/blocks/sparse.h"
#include "arenas/pages/address_space.h"
#include "arenas/pages/idle.h"
#include "arenas/pages/unmapping.h"

static inline size_t purge_heaps(sweep plan)
{
    plan.effort = INT64_MAX;
    for (page_heap *heap = &boot_heap; heap != NULL; heap = page_heap_after(heap))
        purge_heap(&plan, heap, SIZE_MAX);
    return plan.bytes;
}

static inline size_t purge_all(void)
{
    return purge_heaps((sweep){.reach = PURGE_ALL, .freed_by = UINT64_MAX});
}

static inline size_t purge_superblocks(void)
{
    return purge_heaps((sweep){.reach = PURGE_ALL, .purge_superblocks = sparse_purge_chunk});
}

/* What is free and dirty, by the bitmaps. */
static inline size_t purge_pending_in(page_heap *heap)
{
    size_t bytes = kept_mappings_bytes(&heap->kept);
    for (region *each = page_heap_first_region(heap); each != NULL; each = region_after(each)) {
        for (uint32_t word = each->first_word; word < each->end_word; word++)
            bytes += bytes_of(
                (uint32_t)__builtin_popcountll(each->words[word].free & each->words[word].dirty));
    }
    return bytes;
}

static inline size_t purge_pending(void)
{
    size_t bytes = 0;
    for (page_heap *heap = &boot_heap; heap != NULL; heap = page_heap_after(heap))
        bytes += purge_pending_in(heap);
    return bytes;
}
