#include "src/report/walk.h"

memory_ledger *walk_ledger(void)
{
    return subject_record(subject_roots()->ledger, sizeof(memory_ledger));
}

const class_shape *walk_class_shapes(void)
{
    return subject_record(subject_roots()->class_shapes, CLASS_LIMIT * sizeof(class_shape));
}

uint32_t walk_arena_end(void)
{
    const topology *layout = subject_layout();
    return FIRST_CPU_ARENA + (layout != NULL ? topology_all_arenas(layout) : 0);
}

arena *walk_arena(uint32_t number)
{
    const heap_roots *roots = subject_roots();
    _Atomic(arena *) *table = subject_record(roots->arena_table, walk_arena_end() * sizeof *table);
    /* Acquire: pairs with the publication of the arena. */
    arena *found = number == BOOT_ARENA
                       ? roots->boot_arena
                       : atomic_load_explicit(&table[number], memory_order_acquire);
    size_t size = offsetof(arena, classes) + (roots->class_count + 1) * sizeof(arena_class);
    return found != NULL ? subject_record(found, size) : NULL;
}

arena *walk_arenas(uint32_t *number)
{
    arena *found = NULL;
    for (uint32_t end = walk_arena_end(); found == NULL && *number + 1 < end;)
        found = walk_arena(++*number);
    return found;
}

cache *walk_caches(cache *last)
{
    _Atomic(cache *) *newest = subject_record(subject_roots()->newest_cache, sizeof *newest);
    /* Acquire: pairs with the making of the newest, and so of all. */
    cache *next =
        last != NULL ? last->next_created : atomic_load_explicit(newest, memory_order_acquire);
    return next != NULL ? subject_record(next, sizeof *next) : NULL;
}

page_heap *walk_heaps(page_heap *last)
{
    page_heap *next = last != NULL ? page_heap_after(last) : subject_roots()->boot_heap;
    return next != NULL ? subject_record(next, sizeof *next) : NULL;
}

page_heap *walk_heap_of(arena *self)
{
    return subject_record(self->pages.heap, sizeof(page_heap));
}

void *walk_metadata(uint32_t id)
{
    if (id == 0 || id / SEGMENT_LINES >= SEGMENT_LIMIT ||
        (id >= FIRST_SEGMENT_LINES && id < SEGMENT_LINES))
        return NULL;
    uintptr_t segment =
        (uintptr_t)glance_at(&subject_roots()->metadata_segments[id / SEGMENT_LINES]);
    return segment != 0 ? (void *)(segment + (size_t)(id % SEGMENT_LINES) * CACHE_LINE) : NULL;
}

/* The directory's hints say which stretches of its slots are empty. */
static uint32_t empty_slots_from(region_directory *directory, uint32_t slot)
{
    uint32_t parent = hint_parent(FIRST_SLOT + slot);
    if (glance_at(&directory->hints[REGION_STATES][hint_parent(parent)]) == 0)
        return HINT_FAN * HINT_FAN - slot % (HINT_FAN * HINT_FAN);
    return glance_at(&directory->hints[REGION_STATES][parent]) == 0 ? HINT_FAN - slot % HINT_FAN
                                                                    : 0;
}

/* The cursor is one more than the next slot. */
region *walk_regions(page_heap *heap, uint32_t *cursor)
{
    region *first = page_heap_first_region(heap);
    if (first == NULL || *cursor == 0) {
        *cursor = 1;
        return first;
    }
    region_directory *directory = glance_at(&first->directory);
    while (directory != NULL && *cursor <= ROOT_WINDOWS) {
        uint32_t slot = *cursor - 1;
        uint32_t empty = empty_slots_from(directory, slot);
        *cursor += empty != 0 ? empty : 1;
        region *found = empty == 0 ? walk_metadata(glance_at(&directory->slots[slot])) : NULL;
        if (found != NULL)
            return found;
    }
    return NULL;
}

page_map_leaf *walk_leaf(uintptr_t window)
{
    page_map_root *root = subject_roots()->page_map;
    return window < ROOT_WINDOWS ? glance_at(&root->leaves[window]) : NULL;
}
