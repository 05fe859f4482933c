#include "arenas/blocks/arena.h"

#include "arenas/blocks/arena_table.h"
#include "arenas/blocks/superblock.h"
#include "arenas/blocks/transfer.h"
#include "arenas/pages/idle.h"

enum {
    HOMES_PER_FLUSH = 4,     /* each costs a pass over the blocks that are left */
    BLOCKS_PER_DRAIN = 8192, /* about 0.3 ms, if each misses the CPU's cache */
};

static void count_traffic(traffic *self, size_t blocks)
{
    counter_add(&self->times, 1);
    if (blocks != 1)
        counter_add(&self->further_blocks, blocks - 1);
}

static void count_remote_frees(arena *self, arena *home, size_class class, size_t blocks)
{
    counter_add(&home->classes[class].remote_frees, blocks);
    if (home->pages.heap != self->pages.heap) {
        counter_add(&home->classes[class].imported, blocks);
        counter_add(&self->classes[class].exported, blocks);
    }
}

size_t arena_fill(arena *self, size_class class, void **blocks, size_t want)
{
    size_t count = transfer_fill(self, &class, blocks, want);
    if (count != 0)
        count_traffic(&self->classes[class].fills, count);
    return count;
}

void arena_flush(arena *self, size_class class, void **blocks, size_t count, flush_kind kind)
{
    count_traffic(&self->classes[class].flushes, count);
    transfer_flush(self, class, blocks, count, kind);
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
            count_remote_frees(self, home, class, length);
        /* A few blocks would take up a whole batch's place. */
        bool worth_storing =
            home != NULL && length >= class_shapes[class].batch / (2U * HOMES_PER_FLUSH);
        transfer_flush(home, class, blocks, length, worth_storing ? kind : FLUSH_TO_ANCHORS);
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
        count_remote_frees(self, home, class, 1);
    superblock_flush_one(superblock, block);
}

/* Returns how many blocks it held. */
static size_t drain_batch(arena *self, size_class class)
{
    size_t count = batch_store_drain_one(&self->classes[class].batches, class);
    if (count != 0)
        idle_count(&self->pages, -(int64_t)(count * class_shapes[class].size));
    return count;
}

/* Bounded, since other threads may keep putting. */
void arena_drain_class(arena *self, size_class class)
{
    for (uint32_t left = MOST_BATCHES; left > 0 && drain_batch(self, class) != 0; left--) {
    }
}

void arena_drain(arena *self, bool all)
{
    for (size_class class = 1; class <= LAST_CLASS; class ++) {
        if (batch_store_is_stale(&self->classes[class].batches) || all)
            arena_drain_class(self, class);
    }
}

bool arena_drain_some(arena *self, size_t *bytes)
{
    uint32_t depths[LAST_CLASS + 1] = {0};
    uint32_t level = 0;
    for (size_class class = 1; class <= LAST_CLASS; class ++) {
        depths[class] =
            (uint32_t)smaller(batch_store_depth(&self->classes[class].batches), MOST_BATCHES);
        level = (uint32_t)larger(level, depths[class]);
    }
    for (size_t blocks = 0; level > 0; level--) {
        for (size_class class = LAST_CLASS; class >= 1; class --) {
            size_t count = depths[class] >= level ? drain_batch(self, class) : 0;
            blocks += count;
            *bytes = excess(*bytes, count * class_shapes[class].size);
            if (*bytes == 0 || blocks >= BLOCKS_PER_DRAIN)
                return *bytes != 0;
        }
    }
    return false;
}

/* A block counts for its home as it leaves, and for its freer's arena as it comes back. So only the
 * sum over a page heap's arenas means something. */
void arena_report_scattered(arena *self)
{
    uint64_t bytes = 0;
    for (size_class class = 1; class <= LAST_CLASS; class ++) {
        arena_class *own = &self->classes[class];
        const class_shape *shape = &class_shapes[class];
        bytes += shape->size * (shape->blocks * relaxed_load(&own->superblocks) -
                                traffic_blocks(&own->fills) + traffic_blocks(&own->flushes) +
                                relaxed_load(&own->imported) - relaxed_load(&own->exported)) -
                 relaxed_load(&own->purged_inside);
    }
    int64_t change =
        (int64_t)bytes - shared_update(exchange, &self->scattered, (int64_t)bytes, relaxed);
    if (change != 0)
        shared_update(fetch_add, &self->pages.heap->retention.scattered, change, relaxed);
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
