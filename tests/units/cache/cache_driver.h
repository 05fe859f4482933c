/* Uses a cache that no thread owns. */
#pragma once

#include "arenas/blocks/direct.h"
#include "src/cache/bin.h"
#include "src/cache/cache_policy.h"
#include "src/cache/cache_pool.h"
#include "tests/units/fixture.h"

enum { CLASS = 4 };

/* As malloc and free do, but for the heartbeat. */
static inline void *take(cache *self, size_class class)
{
    void *block = NULL;
    relaxed_store(&self->countdown, INT32_MAX);
    if (!cache_pop(self, class, 1, &block))
        block = cache_take(self, class);
    assert_non_null(block);
    return block;
}

static inline void put(cache *self, void *block)
{
    size_t index = cache_bin_for(self, page_map_route(block));
    if (!cache_push(self, index, block))
        cache_put(self, index, block);
}

static inline void cycle(cache *self, size_class class, size_t count, size_t rounds)
{
    static void *blocks[2 * PAPER_SUPERBLOCK_BYTES / BLOCK_ALIGNMENT];
    for (; rounds > 0; rounds--) {
        for (size_t i = 0; i < count; i++)
            blocks[i] = take(self, class);
        for (size_t i = 0; i < count; i++)
            put(self, blocks[i]);
    }
}

static inline uint64_t held_bytes(cache *self)
{
    uint64_t blocks = 0;
    uint64_t arrays = 0;
    cache_measure(self, class_shapes, &blocks, &arrays);
    return blocks;
}

static inline uint64_t all_superblocks(arena *home)
{
    arena_drain(home, true);
    uint64_t count = 0;
    for (size_class each = 1; each <= LAST_CLASS; each++)
        count += superblocks_of(home, each);
    return count;
}
