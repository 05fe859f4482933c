/* The totals, divided among the nodes by the page heap that each byte came from.
 *
 * Two small amounts have no node that is known, and are shared out in proportion: the records, and
 * the blocks that wait in caches to go to another arena. */
#include "src/report/stats_pages.h"
#include "src/report/stats_parts.h"

static bool arenas_keep_to_nodes(const topology *layout)
{
    for (uint32_t index = 0; layout != NULL && index < layout->arena_count; index++) {
        if (layout->arena_node[index] == NO_NODE)
            return false;
    }
    return layout != NULL;
}

uint32_t stats_node_count(void)
{
    const topology *layout = subject_layout();
    return arenas_keep_to_nodes(layout) ? layout->node_count : 1;
}

/* Secret blocks, and those from before start-up, have no node. They go with the first. */
uint32_t stats_node_index(int node)
{
    const topology *layout = subject_layout();
    uint32_t index = stats_node_count() - 1;
    while (index > 0 && layout->nodes[index].id != node)
        index--;
    return index;
}

static bool heap_is_on(page_heap *heap, uint32_t index)
{
    return (heap->node == NO_NODE && index == 0) || heap->node == subject_layout()->nodes[index].id;
}

/* Its owner may be changing it. Either arena will do. */
__attribute__((no_sanitize("thread"))) static arena *arena_of_cache(cache *self)
{
    uint32_t number = route_home((route) * (volatile size_t *)&self->home);
    return number >= BOOT_ARENA && number < walk_arena_end() ? walk_arena(number) : NULL;
}

static uint64_t outbound_bytes(cache *self)
{
    const class_shape *shapes = walk_class_shapes();
    uint64_t bytes = relaxed_load(&self->shedding.queued_bytes);
    for (size_t index = OUTBOUND + 1; index < BIN_LIMIT; index++)
        bytes += cache_measure_bin(self, shapes, index);
    return bytes;
}

/* But for records. */
static uint64_t committed_on(const stats_totals *totals, uint32_t index)
{
    const class_shape *shapes = walk_class_shapes();
    uint64_t bytes = index == 0 ? totals->secret.hidden + totals->secret.locked : 0;
    uint32_t number = 0;
    for (arena *each; (each = walk_arenas(&number)) != NULL;) {
        if (!heap_is_on(walk_heap_of(each), index))
            continue;
        bytes += relaxed_load(&each->large_bytes) + held_run_bytes(&each->pages.stock) +
                 held_run_bytes(&each->pages.reserve);
        for (size_class class = stats_class_count(); class >= 1; class --)
            bytes += part_in_superblocks(&each->classes[class], &shapes[class]);
    }
    for (page_heap *each = walk_heaps(NULL); each != NULL; each = walk_heaps(each))
        bytes += heap_is_on(each, index) ? stats_dirty_free_bytes(each) : 0;
    return not_negative(bytes);
}

/* A flush is counted where it is made, so one that crossed between heaps is moved to its home. */
static void add_arena_at_home(stats_totals *sums, arena *self)
{
    const class_shape *shapes = walk_class_shapes();
    stats_add_arena(sums, self);
    for (size_class class = stats_class_count(); class >= 1; class --) {
        arena_class *counts = &self->classes[class];
        sums->allocated += shapes[class].size *
                           (relaxed_load(&counts->exported) - relaxed_load(&counts->imported));
    }
}

static uint64_t take_share(stats_share *self, uint64_t weight)
{
    double fraction = weight < self->weight ? (double)weight / (double)self->weight : 1;
    self->weight = excess(self->weight, weight);
    return take_part(&self->amount, (uint64_t)((double)not_negative(self->amount) * fraction));
}

static void sum_node(stats_node_reader *self, uint32_t index, stats_totals *sums)
{
    sums->allocated = index == 0 ? self->totals->secret.allocated : 0;
    uint32_t number = 0;
    for (arena *each; (each = walk_arenas(&number)) != NULL;) {
        if (heap_is_on(walk_heap_of(each), index))
            add_arena_at_home(sums, each);
    }
    for (cache *each = walk_caches(NULL); each != NULL; each = walk_caches(each)) {
        arena *own = arena_of_cache(each);
        if (own != NULL && heap_is_on(walk_heap_of(own), index)) {
            stats_add_cache(sums, each);
            sums->cached = excess(sums->cached, outbound_bytes(each));
        }
    }
    for (page_heap *each = walk_heaps(NULL); each != NULL; each = walk_heaps(each)) {
        if (heap_is_on(each, index))
            stats_add_heap(sums, each);
    }
    sums->cached +=
        take_share(&self->outbound, not_negative(sums->allocated - sums->cached - sums->arrays));
    uint64_t committed = committed_on(self->totals, index);
    sums->committed = committed + take_share(&self->overhead, committed);
    sums->metadata = take_share(&self->records, committed);
    stats_settle(sums);
}

stats_node_reader stats_begin_nodes(const stats_totals *totals)
{
    stats_node_reader self = {.totals = totals, .count = stats_node_count()};
    if (self.count == 1)
        return self;
    uint64_t committed = 0;
    for (uint32_t index = 0; index < self.count; index++)
        committed += committed_on(totals, index);
    uint64_t outbound = 0;
    for (cache *each = walk_caches(NULL); each != NULL; each = walk_caches(each))
        outbound += outbound_bytes(each);
    self.overhead = (stats_share){excess(totals->committed, committed), committed};
    self.records = (stats_share){excess(totals->metadata, totals->arrays), committed};
    self.outbound = (stats_share){outbound, totals->allocated + outbound};
    return self;
}

bool stats_next_node(stats_node_reader *self, stats_node *counts)
{
    if (self->next == self->count)
        return false;
    uint32_t index = self->next++;
    const topology *layout = subject_layout();
    stats_totals sums = {0};
    if (self->count == 1)
        sums = *self->totals;
    else
        sum_node(self, index, &sums);
    *counts = (stats_node){
        .node = self->count > 1 || arenas_keep_to_nodes(layout) ? layout->nodes[index].id : NO_NODE,
        .committed = sums.committed,
        .allocated = sums.allocated,
        .cached = sums.cached,
        .fragmented = sums.fragmented,
        .purgeable = sums.free_resident,
        .metadata = sums.metadata,
    };
    return true;
}
