#include "arenas/blocks/transfer.h"

#include "arenas/base/policy.h"
#include "arenas/blocks/arena_table.h"
#include "arenas/blocks/superblock.h"
#include "arenas/pages/idle.h"

enum { NEIGHBOURS_PER_FILL = 16 }; /* the CPUs under one L3 cache of an AMD server */

enum {
    SUPERBLOCKS_PER_FILL = 16, /* each may miss the CPU's cache; this keeps a fill to a few us */
    SIBLINGS_PER_FILL = 4,     /* likewise, however many arenas the node has */
    SURPLUS_SUPERBLOCKS = 4,   /* a sibling's next flush or two may still be bound for these */
};

/* The top few are what the sibling is working from. Links may be stale, which only blurs this. */
static bool has_surplus(tagged_stack *partial)
{
    stack_entry *entry = stack_peek(partial);
    for (uint32_t depth = 1; entry != NULL && depth < SURPLUS_SUPERBLOCKS; depth++) {
        uint32_t next = relaxed_load(&entry->next);
        entry = next != 0 ? metadata_if_known(next) : NULL;
    }
    return entry != NULL;
}

/* Blocks that these have freed may still be in the cache that this CPU shares with them. */
static size_t fill_from_neighbours(arena *self, size_class class, void **blocks, size_t want)
{
    size_t count = 0;
    uint32_t number = self->neighbour;
    for (size_t left = NEIGHBOURS_PER_FILL; count == 0 && number != self->number && left > 0;
         left--) {
        arena *other = arena_at(number);
        if (other != NULL && has_surplus(&other->classes[class].partial))
            count = superblock_fill_from(self, &other->classes[class].partial, blocks, want, 1);
        number = arena_next_neighbour(number);
    }
    return count;
}

/* Goes round the siblings a few at a time, and stays with one that has a surplus. */
static size_t fill_by_adoption(arena *self, size_class class, void **blocks, size_t want)
{
    size_t count = self->neighbour != 0 ? fill_from_neighbours(self, class, blocks, want) : 0;
    if (count != 0)
        return count;
    uint32_t turn = relaxed_load(&self->next_sibling);
    for (size_t left = smaller(self->sibling_count, SIBLINGS_PER_FILL); left > 0; left--) {
        arena *sibling = arena_at(self->first_sibling + turn);
        if (sibling != NULL && sibling != self && has_surplus(&sibling->classes[class].partial))
            count = superblock_fill_from(self, &sibling->classes[class].partial, blocks, want, 1);
        if (count != 0)
            break;
        turn = turn + 1 < self->sibling_count ? turn + 1 : 0;
    }
    relaxed_store(&self->next_sibling, turn);
    return count;
}

/* Memory that is resident already comes first, whoever has it. */
static size_t fill_from_page_heap(arena *self, size_class class, void **blocks, size_t want)
{
    const class_shape *shape = &class_shapes[class];
    page_request request = {.size = shape->superblock_bytes, .block_bytes = shape->size};
    page_run pages;
    if (!page_source_take_stocked(&self->pages, &request, &pages)) {
        size_t count = shape->blocks > 1 ? fill_by_adoption(self, class, blocks, want) : 0;
        if (count != 0 || !page_source_take_any(&self->pages, &request, &pages))
            return count;
    }
    return superblock_create(self, class, pages, blocks, want);
}

static size_t fill_from_store(arena *self, size_class class, void **blocks, size_t want)
{
    size_t count = batch_store_take(&self->classes[class].batches, blocks, want);
    if (count != 0)
        idle_count(&self->pages, -(int64_t)(count * class_shapes[class].size));
    return count;
}

size_t transfer_fill(arena *self, size_class *given, void **blocks, size_t want)
{
    size_class class = *given;
    size_t count = fill_from_store(self, class, blocks, want);
    /* Demand for each class swings, and stores that covered every swing would be large. Between
     * neighbours the swings mostly cancel. A block that has a superblock to itself starts on a
     * unit, so any alignment holds. */
    if (count == 0 && class_shapes[class].blocks == 1 && class_shapes[class + 1].blocks == 1) {
        count = fill_from_store(self, class + 1, blocks, 1);
        *given += (size_class)count;
    }
    if (count == 0)
        count = superblock_fill_from(self, &self->classes[class].partial, blocks, want,
                                     SUPERBLOCKS_PER_FILL);
    if (count == 0)
        count = fill_from_page_heap(self, class, blocks, want);
    return count;
}

void transfer_flush(arena *home, size_class class, void **blocks, size_t count, flush_kind kind)
{
    /* With no delay, pages are to go as soon as their blocks are free. */
    bool may_store = kind == FLUSH_TO_STORE && !policy_purges_at_once(class_shapes[class].size);
    while (may_store && count != 0) {
        size_t length = smaller(count, class_shapes[class].batch);
        if (!batch_store_put(&home->classes[class].batches, class, blocks + count - length, length))
            break;
        idle_count(&home->pages, (int64_t)(length * class_shapes[class].size));
        count -= length;
    }
    if (count != 0)
        superblock_flush(class, blocks, count);
}
