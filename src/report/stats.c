#include "src/report/stats.h"

#include "src/report/stats_pages.h"
#include "src/report/stats_parts.h"

_Static_assert(STATS_MOST_CLASSES == (int)MOST_CLASSES, "every class has an entry");

enum { QUICK_CACHES = 8 }; /* each takes about 0.2 us to read */

void stats_add_arena(stats_totals *totals, arena *self)
{
    const class_shape *shapes = walk_class_shapes();
    uint64_t large = relaxed_load(&self->large_bytes);
    totals->large += large;
    totals->allocated += large;
    totals->metadata += relaxed_load(&self->guard_bytes);
    totals->free_resident +=
        held_run_bytes(&self->pages.reserve) + (uint64_t)relaxed_load(&self->pages.unreported);
    for (size_class class = stats_class_count(); class >= 1; class --)
        totals->allocated += part_handed_out(&self->classes[class], &shapes[class]);
    totals->parked += relaxed_load(&self->pool.parked_count);
    totals->created += relaxed_load(&self->pool.created);
    totals->reused += relaxed_load(&self->pool.reused);
    totals->pool_overflows += relaxed_load(&self->pool.overflows);
    totals->cache_max_hits += relaxed_load(&self->pool.cache_max_hits);
    totals->cache_total_hits += relaxed_load(&self->pool.cache_total_hits);
}

void stats_add_heap(stats_totals *totals, page_heap *self)
{
    totals->free_resident +=
        (uint64_t)relaxed_load(&self->retention.idle) + stats_sparse_bytes(self);
    totals->purged += relaxed_load(&self->retention.swept);
    totals->huge += stats_huge_bytes(self);
}

void stats_add_cache(stats_totals *totals, cache *self)
{
    uint64_t arrays = 0;
    cache_measure(self, walk_class_shapes(), &totals->cached, &arrays);
    totals->arrays += arrays;
    /* The longest arrays are large blocks, but not the program's. */
    uint32_t largest_class = walk_class_shapes()[stats_class_count()].size;
    for (size_t index = 1; index < BIN_LIMIT && arrays > largest_class; index++) {
        uint32_t array = relaxed_load(&self->bins[index].array_bytes);
        totals->large -= array > largest_class ? array : 0;
    }
}

void stats_settle(stats_totals *totals)
{
    /* Caches hold some of what left the arenas, and their arrays are blocks too. */
    uint64_t left = totals->committed;
    totals->allocated = take_part(&left, totals->allocated - totals->cached - totals->arrays);
    totals->cached = take_part(&left, totals->cached);
    totals->metadata = take_part(&left, totals->metadata + totals->arrays);
    totals->free_resident = take_part(&left, totals->free_resident);
    totals->fragmented = left;
    totals->large = smaller(not_negative(totals->large), totals->allocated);
    totals->mapped_block_bytes = smaller(totals->mapped_block_bytes, totals->allocated);
}

static void add_ledger_and_arenas(stats_totals *totals)
{
    const heap_roots *roots = subject_roots();
    memory_ledger *account = walk_ledger();
    *totals = (stats_totals){
        .committed = relaxed_load(&account->committed),
        .mapped = relaxed_load(&account->mapped),
        .purged = relaxed_load(&account->purged),
        .reserved_misses = relaxed_load(&account->reserved_misses),
        .mapped_blocks = relaxed_load(&account->mapped_blocks),
        .mapped_block_bytes = relaxed_load(&account->mapped_block_bytes),
        .metadata = relaxed_load(&account->metadata),
        .secret = {glance_at(roots->secret_allocated), glance_at(roots->secret_hidden),
                   glance_at(roots->secret_locked)},
    };
    totals->allocated = totals->large = totals->secret.allocated;
    uint32_t number = 0;
    for (arena *each; (each = walk_arenas(&number)) != NULL;)
        stats_add_arena(totals, each);
}

void stats_read_quick_totals(stats_totals *totals, void *own_cache)
{
    add_ledger_and_arenas(totals);
    if (own_cache != NULL)
        stats_add_cache(totals, own_cache);
    cache *each = walk_caches(NULL);
    /* The baseline parks no caches, but those of ended threads keep their arrays. */
    uint32_t left = subject_is_extended() ? QUICK_CACHES : UINT32_MAX;
    for (; left > 0 && each != NULL; left--, each = walk_caches(each)) {
        if (each != own_cache && relaxed_load(&each->parked_bytes) == 0)
            stats_add_cache(totals, each);
    }
    uint32_t number = 0;
    for (arena *home; (home = walk_arenas(&number)) != NULL;)
        totals->cached += relaxed_load(&home->pool.parked_bytes);
    for (page_heap *heap = walk_heaps(NULL); heap != NULL; heap = walk_heaps(heap)) {
        totals->committed += (uint64_t)relaxed_load(&heap->retention.unbooked);
        totals->free_resident += (uint64_t)relaxed_load(&heap->retention.idle);
    }
    totals->peak_committed =
        larger(relaxed_load(&walk_ledger()->peak_committed), totals->committed);
    stats_settle(totals);
}

void stats_read_totals(stats_totals *totals)
{
    memory_ledger *account = walk_ledger();
    add_ledger_and_arenas(totals);
    for (cache *each = walk_caches(NULL); each != NULL; each = walk_caches(each))
        stats_add_cache(totals, each);
    for (page_heap *each = walk_heaps(NULL); each != NULL; each = walk_heaps(each)) {
        totals->committed += (uint64_t)relaxed_load(&each->retention.unbooked);
        stats_add_heap(totals, each);
    }
    totals->peak_committed = larger(relaxed_load(&account->peak_committed), totals->committed);
    /* Every page that was taken has either set the peak, or stood in for a purged one. */
    totals->refaulted = excess(totals->purged + totals->committed, totals->peak_committed);
    totals->huge =
        smaller(totals->huge + relaxed_load(&account->huge_block_bytes), totals->committed);
    stats_settle(totals);
}

uint32_t stats_arena_count(void)
{
    const topology *layout = subject_layout();
    return layout != NULL ? layout->arena_count : 0;
}

void stats_read_arena(uint32_t index, stats_arena *counts)
{
    const topology *layout = subject_layout();
    int32_t node = layout->arena_node[index];
    *counts = (stats_arena){.node = node != NO_NODE ? layout->nodes[node].id : NO_NODE};
    arena *self = walk_arena(FIRST_CPU_ARENA + index);
    if (self == NULL)
        return;
    counts->threads = relaxed_load(&self->pool.threads);
    for (size_class class = 1; class <= stats_class_count(); class ++) {
        counts->fills += traffic_times(&self->classes[class].fills);
        counts->flushes += traffic_times(&self->classes[class].flushes);
        counts->remote_frees += relaxed_load(&self->classes[class].remote_frees);
        counts->blocks_filled += traffic_blocks(&self->classes[class].fills);
    }
}

size_t stats_format_cpus(uint32_t index, char *buffer, size_t size)
{
    return topology_format_cpus(subject_layout(), index, buffer, size);
}

uint32_t stats_class_count(void)
{
    return subject_roots()->class_count;
}

void stats_read_class(uint32_t index, stats_class *counts)
{
    size_class class = index + 1;
    *counts = (stats_class){.size = walk_class_shapes()[class].size};
    uint32_t number = 0;
    for (arena *each; (each = walk_arenas(&number)) != NULL;) {
        counts->superblocks += relaxed_load(&each->classes[class].superblocks);
        counts->fills += traffic_times(&each->classes[class].fills);
        counts->flushes += traffic_times(&each->classes[class].flushes);
    }
    counts->superblocks = not_negative(counts->superblocks);
}

/* As class_of_size, but among the subject's classes. */
static size_class class_that_holds(const class_shape *shapes, size_t size)
{
    size_class low = 1;
    for (size_class end = stats_class_count() + 1; low < end;) {
        size_class middle = (low + end) / 2;
        if (shapes[middle].size < size)
            low = middle + 1;
        else
            end = middle;
    }
    return low <= stats_class_count() ? low : LARGE_CLASS;
}

static void add_cache_by_class(stats_class_memory *classes, cache *self)
{
    const class_shape *shapes = walk_class_shapes();
    for (size_t index = 1; index < BIN_LIMIT; index++) {
        size_class class = bin_class(index);
        if (class != LARGE_CLASS)
            classes[class - 1].cached += cache_measure_bin(self, shapes, index);
        uint32_t array = relaxed_load(&self->bins[index].array_bytes);
        size_class holder = array != 0 ? class_that_holds(shapes, array) : LARGE_CLASS;
        if (holder != LARGE_CLASS)
            classes[holder - 1].metadata += array;
    }
}

void stats_read_class_memory(stats_class_memory classes[STATS_MOST_CLASSES])
{
    const class_shape *shapes = walk_class_shapes();
    uint32_t count = stats_class_count();
    for (uint32_t index = 0; index < STATS_MOST_CLASSES; index++)
        classes[index] = (stats_class_memory){0};
    uint32_t number = 0;
    for (arena *each; (each = walk_arenas(&number)) != NULL;) {
        for (size_class class = 1; class <= count; class ++) {
            classes[class - 1].committed +=
                part_in_superblocks(&each->classes[class], &shapes[class]);
            classes[class - 1].allocated += part_handed_out(&each->classes[class], &shapes[class]);
        }
    }
    for (cache *each = walk_caches(NULL); each != NULL; each = walk_caches(each))
        add_cache_by_class(classes, each);
    for (stats_class_memory *each = classes; each < classes + count; each++) {
        each->committed = not_negative(each->committed);
        each->free = each->committed;
        each->allocated = take_part(&each->free, each->allocated - each->cached - each->metadata);
        each->cached = take_part(&each->free, each->cached);
        each->metadata = take_part(&each->free, each->metadata);
    }
}
