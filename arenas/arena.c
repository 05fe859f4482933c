#include "arenas/arena.h"

#include "arenas/arena_table.h"
#include "arenas/mapping.h"
#include "arenas/policy.h"
#include "arenas/superblock.h"

enum {
    /* Bounds the time of one fill. The paper takes one superblock. */
    SUPERBLOCKS_PER_FILL = EXTENDED ? 16 : 1,
    SIBLINGS_PER_FILL = 4,
    SURPLUS_SUPERBLOCKS = 4,
    HOMES_PER_FLUSH = 4,
    LARGEST_DENSE_BLOCK = 16 << 10,
};

static size_t fill_from_partial_superblocks(arena *self, tagged_stack *partial, void **blocks,
                                            size_t want, uint32_t most)
{
    size_t count = 0;
    while (count < want && most > 0) {
        descriptor *superblock = stack_pop(partial);
        if (superblock == NULL)
            break;
        size_t taken = superblock_fill(self, superblock, blocks + count, want - count);
        count += taken;
        most -= taken != 0;
    }
    return count;
}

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

/* Goes round the siblings a few at a time, and stays with one that has a surplus. */
static size_t fill_by_adoption(arena *self, size_class class, void **blocks, size_t want)
{
    uint32_t turn = relaxed_load(&self->next_sibling);
    size_t count = 0;
    for (size_t left = smaller(self->sibling_count, SIBLINGS_PER_FILL); left > 0; left--) {
        arena *sibling = arena_at(self->first_sibling + turn);
        if (sibling != NULL && sibling != self && has_surplus(&sibling->classes[class].partial))
            count = fill_from_partial_superblocks(self, &sibling->classes[class].partial, blocks,
                                                  want, 1);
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
    page_request request = {
        .size = shape->superblock_bytes,
        .use = shape->size <= LARGEST_DENSE_BLOCK ? USE_SMALL_BLOCKS : USE_LARGE_BLOCKS,
    };
    page_run pages;
    if (!page_source_take_stocked(&self->pages, &request, &pages)) {
        size_t count = shape->blocks > 1 ? fill_by_adoption(self, class, blocks, want) : 0;
        if (count != 0 || !page_source_take_any(&self->pages, &request, &pages))
            return count;
    }
    return superblock_create(self, class, pages, blocks, want);
}

static size_t fill_from_new_mapping(arena *self, size_class class, void **blocks, size_t want)
{
    page_run pages;
    if (!mapping_create(NULL, PAPER_SUPERBLOCK_BYTES, UNIT_BYTES, PAPER_SUPERBLOCK_BYTES, &pages))
        return 0;
    return superblock_create(self, class, pages, blocks, want);
}

static void count_traffic(traffic *self, size_t blocks)
{
    counter_add(&self->times, 1);
    if (blocks != 1)
        counter_add(&self->further_blocks, blocks - 1);
}

size_t arena_fill(arena *self, size_class class, void **blocks, size_t want)
{
    arena_class *own = &self->classes[class];
    size_t count = EXTENDED ? batch_store_take(&own->batches, blocks, want) : 0;
    if (count == 0)
        count =
            fill_from_partial_superblocks(self, &own->partial, blocks, want, SUPERBLOCKS_PER_FILL);
    if (count == 0)
        count = EXTENDED ? fill_from_page_heap(self, class, blocks, want)
                         : fill_from_new_mapping(self, class, blocks, want);
    if (count != 0)
        count_traffic(&own->fills, count);
    return count;
}

static void take_back(arena *home, size_class class, void **blocks, size_t count, flush_kind kind)
{
    /* With no delay, pages are to go as soon as their blocks are free. */
    bool may_store = EXTENDED && kind == FLUSH_TO_STORE && relaxed_load(&policy.purge_delay) != 0;
    while (may_store && count != 0) {
        size_t length = smaller(count, class_shapes[class].batch);
        if (!batch_store_put(&home->classes[class].batches, class, blocks + count - length, length))
            break;
        count -= length;
    }
    if (count != 0)
        superblock_flush(class, blocks, count);
}

void arena_flush(arena *self, size_class class, void **blocks, size_t count, flush_kind kind)
{
    count_traffic(&self->classes[class].flushes, count);
    take_back(self, class, blocks, count, kind);
}

/* Moves the blocks of the first one's home to the front; without `search`, only counts those that
 * are there. Returns their number. */
static size_t gather_home(void **blocks, size_t count, route first, bool search)
{
    /* Most blocks lie in the unit of the one before, and most bins hold one home's. */
    size_t gathered = 1;
    while (gathered < count && (in_same_unit(blocks[gathered], blocks[gathered - 1]) ||
                                page_map_route(blocks[gathered]) == first))
        gathered++;
    for (size_t i = gathered + 1; search && i < count; i++) {
        void *block = blocks[i];
        if (page_map_route(block) == first) {
            blocks[i] = blocks[gathered];
            blocks[gathered++] = block;
        }
    }
    return gathered;
}

void arena_send_home(arena *self, size_class class, void **blocks, size_t count, flush_kind kind)
{
    count_traffic(&self->classes[class].flushes, count);
    for (uint32_t homes = 0; count != 0; homes++) {
        route first = page_map_route(blocks[0]);
        size_t length = gather_home(blocks, count, first, homes < HOMES_PER_FLUSH);
        arena *home = arena_at(route_home(first));
        if (home != NULL && home != self)
            counter_add(&home->classes[class].remote_frees, length);
        /* A few blocks would take up a whole batch's place. */
        bool worth_storing =
            home != NULL && length >= class_shapes[class].batch / (2U * HOMES_PER_FLUSH);
        take_back(home, class, blocks, length, worth_storing ? kind : FLUSH_TO_ANCHORS);
        blocks += length;
        count -= length;
    }
}

void arena_return_block(arena *self, void *block)
{
    descriptor *superblock = descriptor_of_live(block);
    size_class class = superblock->class;
    arena *home = descriptor_home(superblock);
    count_traffic(&self->classes[class].flushes, 1);
    if (home != self)
        counter_add(&home->classes[class].remote_frees, 1);
    superblock_flush_one(superblock, block);
}

void arena_drain(arena *self, bool all)
{
    for (size_class class = 1; class <= LAST_CLASS; class ++) {
        batch_store *store = &self->classes[class].batches;
        if (batch_store_is_stale(store) || all)
            batch_store_drain(store, class);
    }
}

bool arenas_have_in_stock(const void *address)
{
    for (uint32_t number = BOOT_ARENA; number < arena_table_end(); number++) {
        arena *each = arena_at(number);
        page_run stock = each != NULL ? held_run_peek(&each->pages.stock) : (page_run){0};
        if ((uintptr_t)address - (uintptr_t)stock.start < stock.size)
            return true;
    }
    return false;
}
