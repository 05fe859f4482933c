#include "arenas/blocks/arena_table.h"

#include <errno.h>

arena boot_arena = {.number = BOOT_ARENA, .node = NO_NODE, .pages = {.heap = &boot_heap}};
LARGE_TABLE _Atomic(arena *) arena_table[ARENA_LIMIT];

static _Atomic(const topology *) started_layout;
static bool all_mappings_placed;

/* By index into the topology's nodes. */
LARGE_TABLE static _Atomic(page_heap *) node_heaps[MAX_NODES];

void arena_table_start(const topology *layout, bool places_all_mappings)
{
    all_mappings_placed = places_all_mappings;
    /* No arena has this number. A page that is read before its first write takes two faults. */
    relaxed_store(&arena_table[0], NULL);
    if (layout->node_count == 1 && layout->arena_node[0] != NO_NODE)
        relaxed_store(&boot_arena.node, layout->nodes[0].id);
    /* Release: publishes the layout, and every setting that start-up has made. */
    atomic_store_explicit(&started_layout, layout, memory_order_release);
}

const topology *arena_table_layout(void)
{
    /* Acquire: pairs with start-up. */
    return atomic_load_explicit(&started_layout, memory_order_acquire);
}

uint32_t arena_table_end(void)
{
    const topology *layout = arena_table_layout();
    return FIRST_CPU_ARENA + (layout != NULL ? topology_all_arenas(layout) : 0);
}

arena *arena_table_next(_Atomic uint32_t *last)
{
    uint32_t number = relaxed_load(last) + 1;
    uint32_t end = arena_table_end();
    while (number < end && arena_at(number) == NULL)
        number++;
    relaxed_store(last, number < end ? number : 0);
    return number < end ? arena_at(number) : NULL;
}

uint32_t arena_next_neighbour(uint32_t number)
{
    return FIRST_CPU_ARENA + (uint32_t)arena_table_layout()->neighbours[number - FIRST_CPU_ARENA];
}

static page_heap *heap_of_node(const topology *layout, int32_t index)
{
    if (layout->policy == PLACE_NONE && (index == NO_NODE || layout->node_count == 1))
        return &boot_heap;
    _Atomic(page_heap *) *slot = &node_heaps[index != NO_NODE ? index : 0];
    /* Acquire and release: a heap is published with its members. One that loses stays empty. */
    page_heap *heap = shared_load(slot, acquire);
    if (heap != NULL)
        return heap;
    int node = index != NO_NODE ? layout->nodes[index].id : NO_NODE;
    page_heap *created = page_heap_create(layout->policy, node, all_mappings_placed);
    return created == NULL || shared_cas(slot, &heap, created, acq_rel, acquire) ? created : heap;
}

static arena *new_arena(uint32_t number, page_heap *heap, int node)
{
    uint32_t id = heap != NULL ? metadata_allocate(sizeof(arena), sizeof(arena)) : 0;
    if (id == 0)
        return NULL;
    arena *self = metadata_at(id);
    self->number = number;
    relaxed_store(&self->last_shrunk, number);
    self->pages.heap = heap;
    shared_update(fetch_add, &heap->retention.arenas, 1, relaxed);
    relaxed_store(&self->node, node);
    return self;
}

/* Returns the arena that won the race for this number. */
static arena *publish(arena *self)
{
    arena *present = NULL;
    /* Release: publishes its members. Acquire: we go on with the winner's. */
    return shared_cas(&arena_table[self->number], &present, self, acq_rel, acquire) ? self
                                                                                    : present;
}

static __attribute__((noinline)) arena *create_cpu_arena(const topology *layout, uint32_t index)
{
    int32_t node = layout->arena_node[index];
    arena *self = new_arena(FIRST_CPU_ARENA + index, heap_of_node(layout, node),
                            node != NO_NODE ? layout->nodes[node].id : NO_NODE);
    if (self == NULL)
        return &boot_arena;
    uint32_t first = index;
    uint32_t end = index;
    while (first > 0 && layout->arena_node[first - 1] == node)
        first--;
    while (end < layout->arena_count && layout->arena_node[end] == node)
        end++;
    self->first_sibling = FIRST_CPU_ARENA + first;
    self->sibling_count = end - first;
    if (layout->neighbours != NULL)
        self->neighbour = arena_next_neighbour(self->number);
    return publish(self);
}

arena *arena_here(void)
{
    const topology *layout = arena_table_layout();
    if (layout == NULL)
        return &boot_arena;
    uint32_t index = layout->arena_count == 1 ? 0 : topology_arena_of_cpu(layout, current_cpu());
    arena *self = arena_at(FIRST_CPU_ARENA + index);
    return self != NULL ? self : create_cpu_arena(layout, index);
}

static arena *create_named_arena(const topology *layout, uint32_t number, int node)
{
    /* A heap of its own: its pages have another policy than the CPUs', very large ones included. */
    arena *self = new_arena(number, page_heap_create(layout->asked_policy, node, true), node);
    if (self == NULL)
        return NULL;
    self->named = true;
    return publish(self);
}

int arena_of_node(int node, arena **found)
{
    const topology *layout = arena_table_layout();
    for (uint32_t index = 0; layout != NULL && index < layout->node_count; index++) {
        if (layout->nodes[index].id != node)
            continue;
        uint32_t number = FIRST_CPU_ARENA + layout->arena_count + index;
        *found = arena_at(number);
        if (*found != NULL)
            return 0;
        if (!placement_is_possible(layout, index))
            return ENODEV;
        *found = create_named_arena(layout, number, node);
        return *found != NULL ? 0 : ENOMEM;
    }
    return EINVAL;
}

static bool is_placed_as_large(const topology *layout, size_t size)
{
    return layout != NULL && layout->large_policy != PLACE_NONE && size >= layout->large_min;
}

/* It has a heap of its own, so that the pages which it reuses lie where new ones would. */
arena *arena_for_large(arena *usual, size_t size)
{
    const topology *layout = arena_table_layout();
    if (!is_placed_as_large(layout, size))
        return usual;
    uint32_t index = topology_large_home(layout);
    uint32_t number = FIRST_CPU_ARENA + layout->arena_count + layout->node_count + index;
    arena *self = arena_at(number);
    if (self != NULL)
        return self;
    int node = layout->nodes[index].id;
    self = new_arena(number, page_heap_create(layout->large_policy, node, true), node);
    return self != NULL ? publish(self) : usual;
}

bool arena_lacks_large_policy(const arena *self, size_t size)
{
    return !self->named && is_placed_as_large(arena_table_layout(), size) &&
           (self->pages.heap->placement & PLACE_LARGE) == 0;
}
