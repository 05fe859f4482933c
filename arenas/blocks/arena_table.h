/* Every arena, by number. Arenas and their page heaps are made on first use, and stay.
 *
 * The boot arena serves calls that come before start-up, from static data alone. After it come the
 * arenas of the topology, in its order, and then one for each node, for requests that name it.
 * Under NUMA_LARGE, each node has one more for large blocks. */
#pragma once

#include "arenas/blocks/arena.h"

enum {
    BOOT_ARENA = 1,
    FIRST_CPU_ARENA = 2,
    ARENA_LIMIT = FIRST_CPU_ARENA + MAX_ARENAS + 2 * MAX_NODES
};

extern arena boot_arena;
extern _Atomic(arena *) arena_table[ARENA_LIMIT];

/* Called once. With `places_all_mappings` false, very large blocks go by first touch. */
void arena_table_start(const topology *layout, bool places_all_mappings);

/* NULL before start-up. */
const topology *arena_table_layout(void);

/* One more than the highest number that an arena may have. */
uint32_t arena_table_end(void);

/* As `neighbour` of the arena with this number, which need not be in use. */
uint32_t arena_next_neighbour(uint32_t number);

/* NULL if it has not been used yet. */
static inline arena *arena_at(uint32_t number)
{
    /* Acquire: pairs with the publication of the arena. */
    return number == BOOT_ARENA ? &boot_arena
                                : atomic_load_explicit(&arena_table[number], memory_order_acquire);
}

/* The next arena that is in use after the number in `last`, or NULL after the last of all. */
arena *arena_table_next(_Atomic uint32_t *last);

/* The arena of the CPU that runs this thread; failing that, the boot arena. */
arena *arena_here(void);

/* Returns 0, or EINVAL if there is no such node, ENODEV if it has no usable memory, or ENOMEM. */
int arena_of_node(int node, arena **found);

arena *arena_for_large(arena *usual, size_t size);

/* Where a new block goes that would come from `usual`. A node that the program has named wins. */
static inline arena *arena_for_size(arena *usual, size_t size)
{
    return size < LEAST_LARGE_MIN || usual->named ? usual : arena_for_large(usual, size);
}

/* Whether NUMA_LARGE places a block of this size, and this is not one of its arenas. */
bool arena_lacks_large_policy(const arena *self, size_t size);
