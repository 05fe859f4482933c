#include "arenas/pages/page_heap.h"

#include "arenas/base/metadata.h"
#include "arenas/base/system.h"

/* Words of wrongly aligned holes that a search tries, in about a microsecond. A heap with so many
 * holes of a chunk grows in steps of two chunks or more, which any alignment fits. */
enum { MOST_MISFITS = 16 };

_Static_assert(ROOT_WINDOWS == REGION_WORDS * HINT_FAN, "a directory's trees have four levels");

page_heap boot_heap = {.node = NO_NODE};

page_heap *page_heap_create(placement_policy placement, int node, bool places_all_mappings)
{
    uint32_t id = metadata_allocate(sizeof(page_heap), sizeof(page_heap));
    if (id == 0)
        return NULL;
    page_heap *self = metadata_at(id);
    self->placement = placement;
    self->node = node;
    self->places_all_mappings = places_all_mappings;

    /* Release: publishes the members above. Acquire: we go on to the heap that we find. */
    page_heap *last = &boot_heap;
    for (page_heap *next = NULL; !shared_cas(&last->next, &next, self, acq_rel, acquire);
         next = NULL)
        last = next;
    return self;
}

/* Acquire, here and below: a directory or a region is published with its members. */
static region_directory *directory_of(region *self)
{
    return shared_load(&self->directory, acquire);
}

static region *region_in_slot(region_directory *self, uint32_t slot)
{
    uint32_t id = shared_load(&self->slots[slot], acquire);
    return id != 0 ? metadata_at(id) : NULL;
}

static uint16_t root_of(region *self, uint32_t tree)
{
    if (tree != REGION_STATES)
        return shared_load(&self->hints[tree][0], seq_cst);
    return shared_load(&self->may_be_dirty, seq_cst) ? REGION_TO_SWEEP : REGION_PRESENT;
}

/* What a node's hint should be. */
static uint16_t measure(region_directory *self, uint32_t tree, uint32_t node)
{
    return node < FIRST_SLOT ? hints_largest_child(self->hints[tree], node)
                             : root_of(region_in_slot(self, node - FIRST_SLOT), tree);
}

static void lower_hint(region_directory *self, uint32_t tree, uint32_t node)
{
    uint16_t hint = shared_load(&self->hints[tree][node], seq_cst);
    uint16_t largest = measure(self, tree, node);
    if (largest >= hint || !shared_cas(&self->hints[tree][node], &hint, largest, seq_cst, seq_cst))
        return;
    uint16_t again = measure(self, tree, node);
    if (again > largest)
        hints_raise(self->hints[tree], node, again);
}

/* Goes on with a search as a region does, depth first. `last` yielded nothing. */
static region *next_in_directory(region *last, uint32_t tree, uint32_t wanted)
{
    region_directory *self = directory_of(last);
    if (self == NULL)
        return NULL;
    uint32_t node = last->leaf;
    if (node != 0)
        lower_hint(self, tree, node);
    hint_tree *hints = self->hints[tree];
    bool is_open = node == 0 && shared_load(&hints[0], seq_cst) >= wanted;
    for (;;) {
        if (is_open && node >= FIRST_SLOT)
            return region_in_slot(self, node - FIRST_SLOT);
        if (!is_open && node == 0)
            return NULL;
        uint32_t parent = is_open ? node : hint_parent(node);
        node = hints_next_child(hints, parent, is_open ? hint_first_child(node) : node + 1, wanted);
        is_open = node != parent;
        if (!is_open)
            lower_hint(self, tree, parent);
    }
}

region *page_heap_next(page_heap *self, region *last, uint32_t tree, uint32_t wanted)
{
    region *each =
        last != NULL ? next_in_directory(last, tree, wanted) : page_heap_first_region(self);
    while (each != NULL && root_of(each, tree) < wanted)
        each = next_in_directory(each, tree, wanted);
    return each;
}

region *region_after(region *self)
{
    return next_in_directory(self, REGION_STATES, REGION_PRESENT);
}

bool page_heap_find(page_heap *self, run_kind kind, size_t size, size_t alignment, page_run *run)
{
    uint32_t count = units_of(size);
    uint32_t step = units_of(larger(alignment, UNIT_BYTES));
    uint32_t patience = MOST_MISFITS;
    for (region *each = page_heap_first_region(self); each != NULL;
         each = next_in_directory(each, kind, region_hint_wanted(count, step, patience))) {
        uint32_t unit = region_search(each, kind, count, step, &patience);
        if (unit != NO_UNIT) {
            *run = region_run(each, unit, count);
            return true;
        }
    }
    return false;
}

static region_directory *make_directory(region *first)
{
    size_t size = round_up(sizeof(region_directory), system_page_size());
    region_directory *created = system_map_table(size);
    region_directory *present = NULL;
    if (created == NULL || shared_cas(&first->directory, &present, created, acq_rel, acquire))
        return created;
    system_unmap_unused(created, size);
    return present;
}

/* Returns the region that won the slot, or NULL if there is no memory. */
static region *fill_slot(region_directory *self, uint32_t slot, char *base)
{
    region *created = region_create(base);
    if (created == NULL)
        return NULL;
    created->leaf = FIRST_SLOT + slot;
    relaxed_store(&created->directory, self);
    uint32_t id = 0;
    return shared_cas(&self->slots[slot], &id, created->id, acq_rel, acquire) ? created
                                                                              : metadata_at(id);
}

static region *further_region(region *first, char *base, bool create)
{
    region_directory *self = directory_of(first);
    if (self == NULL && create)
        self = make_directory(first);
    for (uint32_t i = 0; self != NULL && i < ROOT_WINDOWS; i++) {
        uint32_t slot = (uint32_t)((((uintptr_t)base >> WINDOW_SHIFT) + i) % ROOT_WINDOWS);
        region *found = region_in_slot(self, slot);
        if (found == NULL && create)
            found = fill_slot(self, slot, base);
        /* Not only by its maker, which may have stopped: pages are about to be added. */
        if (found != NULL && create)
            hints_raise(self->hints[REGION_STATES], found->leaf, REGION_PRESENT);
        if (found == NULL || found->base == base)
            return found;
    }
    return NULL;
}

/* A region that loses the race for its place is left unused. One of its pages was touched. */
region *page_heap_region(page_heap *self, const void *address, bool create)
{
    char *base = (char *)round_down((uintptr_t)address, WINDOW_BYTES);
    region *first = page_heap_first_region(self);
    if (first == NULL) {
        region *created = create ? region_create(base) : NULL;
        if (created == NULL || shared_cas(&self->regions, &first, created, acq_rel, acquire))
            return created;
    }
    return first->base == base ? first : further_region(first, base, create);
}

address_state page_heaps_look_up(const void *address)
{
    uint32_t unit = unit_in_window(address);
    for (page_heap *heap = &boot_heap; heap != NULL; heap = page_heap_after(heap)) {
        if (kept_mappings_contain(&heap->kept, address))
            return ADDRESS_FREE;
        region *where = page_heap_region(heap, address, false);
        if (where == NULL || !region_chunk_has(where, unit, CHUNK_MAPPED))
            continue;
        uint64_t bits = relaxed_load(&where->words[unit / WORD_UNITS].free);
        return (bits >> unit % WORD_UNITS & 1) != 0 ? ADDRESS_FREE : ADDRESS_CLAIMED;
    }
    return ADDRESS_FOREIGN;
}
