/* Blocks that hooks freed from inside the allocator, linked by their first words. Freeing them then
 * could make the very call that was hooked, and so on without end. The outer call frees them. */
#pragma once

#include "src/cache/thread.h"

extern _Atomic(void *) deferred_blocks __attribute__((visibility("hidden")));

void deferred_add(void *block, size_t size);

static inline bool deferred_has_any(void)
{
    return relaxed_load(&deferred_blocks) != NULL;
}

/* Acquire, and release in deferred_add: the blocks change hands. */
static inline void *deferred_take_all(void)
{
    return shared_update(exchange, &deferred_blocks, NULL, acquire);
}
