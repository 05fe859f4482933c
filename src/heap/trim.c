#include "src/heap/trim.h"

#include "arenas/base/ledger.h"
#include "arenas/blocks/arena_table.h"
#include "arenas/blocks/sparse.h"
#include "arenas/blocks/superblock.h"
#include "arenas/pages/commitment.h"
#include "arenas/pages/unmapping.h"
#include "src/cache/cache_pool.h"
#include "src/cache/thread.h"
#include "src/heap/shrink.h"

/* What a program that trims after each request would fetch again at once. glibc's trim leaves its
 * thread caches alone too. */
enum { LITTLE_BYTES = 256 << 10 };

static _Atomic size_t left_by_last; /* idle bytes that could not be purged */

static void for_each_arena(void (*visit)(arena *))
{
    for (uint32_t number = BOOT_ARENA; number < arena_table_end(); number++) {
        if (arena_at(number) != NULL)
            visit(arena_at(number));
    }
}

static void drain_pool(arena *self)
{
    cache_pool_drain(self, 0, true);
}

static void drain_stores(arena *self)
{
    arena_drain(self, true);
}

static void drop_stock(arena *self)
{
    page_source_drop_held(&self->pages, 0);
}

static void drop_held(arena *self)
{
    page_source_drop_held(&self->pages, UINT64_MAX);
}

static void drop_descriptors(arena *self)
{
    for (size_class class = 1; class <= LAST_CLASS; class ++) {
        if (relaxed_load(&self->classes[class].buried) != 0 &&
            shared_update(exchange, &self->classes[class].buried, 0, relaxed) != 0)
            superblocks_prune(self, class, SIZE_MAX);
    }
    if (descriptors_are_surplus())
        descriptors_release(self, relaxed_load(&ledger.metadata) / CACHE_LINE);
}

/* In turn, because each step may leave blocks or pages with any other arena. */
void trim_drain(cache *own)
{
    if (own != NULL)
        cache_reset(own);
    for_each_arena(drain_pool);
    for_each_arena(drain_stores);
    for_each_arena(drop_stock);
}

/* What is dearest to purge is the last to go. */
static size_t purge_down_to(cache *own, size_t pad)
{
    uint64_t before = purge_total();
    trim_drain(own);
    if (own != NULL)
        thread_set_cache_aside(true);
    if (pad < CHUNK_BYTES)
        for_each_arena(drop_held);
    /* What is freed from here on may escape the sweep, and must not pass for what it left. */
    size_t left = idle_in_all_heaps();
    uint64_t before_sweep = purge_total();
    for (page_heap *heap = &boot_heap; heap != NULL; heap = page_heap_after(heap)) {
        sweep all = {.effort = INT64_MAX, .freed_by = UINT64_MAX};
        shared_store(&heap->has_sparse, false, seq_cst);
        if (pad != 0)
            purge_heap(&all, heap, excess(idle_in_all_heaps(), pad));
        all.reach = PURGE_ALL;
        all.purge_superblocks = sparse_purge_chunk;
        purge_heap(&all, heap, pad != 0 ? excess(idle_in_all_heaps(), pad) : SIZE_MAX);
        if (pad != 0)
            relaxed_store(&heap->has_sparse, true);
    }
    for_each_arena(drop_descriptors);
    while (page_heaps_unmap_if_shrunk()) {
    }
    for (page_heap *heap = &boot_heap; heap != NULL; heap = page_heap_after(heap)) {
        commitment_book(heap);
        idle_settle(heap);
    }
    idle_settle_peak();
    if (own != NULL)
        thread_set_cache_aside(false);
    relaxed_store(&left_by_last, pad == 0 ? excess(left, purge_total() - before_sweep) : 0);
    return purge_total() - before;
}

size_t trim_all(cache *own)
{
    return purge_down_to(own, 0);
}

bool trim_would_gain(size_t slack)
{
    size_t idle = idle_in_all_heaps();
    if (idle < relaxed_load(&left_by_last))
        relaxed_store(&left_by_last, idle);
    int64_t bytes = (int64_t)excess(idle, slack != 0 ? relaxed_load(&left_by_last) : 0);
    bool is_unknown = false;
    for (uint32_t number = BOOT_ARENA; number < arena_table_end(); number++) {
        arena *each = arena_at(number);
        if (each == NULL)
            continue;
        bytes += relaxed_load(&each->pages.unreported);
        bytes += (int64_t)held_run_bytes(&each->pages.reserve);
        is_unknown |= relaxed_load(&each->pool.parked_count) != 0 ||
                      relaxed_load(&each->pages.heap->has_sparse);
    }
    return bytes > (int64_t)smaller(slack, PTRDIFF_MAX) || (is_unknown && slack < CHUNK_BYTES);
}

/* A cache that is left alone counts towards the pad. */
size_t trim_to(cache *own, size_t pad)
{
    uint64_t cached = 0;
    if (own != NULL && own->account.charged > LITTLE_BYTES)
        cache_measure(own, class_shapes, &cached, &cached);
    if (cached > larger(pad / 2, LITTLE_BYTES))
        return purge_down_to(own, pad);
    pad = excess(pad, cached);
    return trim_would_gain(larger(pad, UNIT_BYTES)) ? purge_down_to(NULL, pad) : 0;
}
