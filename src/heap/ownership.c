#include "src/heap/ownership.h"

#include "arenas/base/misuse.h"
#include "arenas/base/system.h"
#include "arenas/blocks/arena.h"
#include "arenas/blocks/large.h"
#include "arenas/blocks/stagger.h"
#include "arenas/pages/page_heap.h"
#include "src/heap/check.h"
#include "src/heap/sampling.h"
#include "src/secret/secret_block.h"

static void reject_unless_foreign(void *block)
{
    if (page_map_leaf_of(block) != NULL) {
        address_state state = page_heaps_look_up(block);
        if (state != ADDRESS_FOREIGN)
            misuse(state == ADDRESS_FREE || arenas_have_in_stock(block)
                       ? "double free"
                       : "invalid pointer, inside a block",
                   block);
    }
    /* Our pages lay in a window that has a leaf, as few of another allocator's do. */
    if ((check_is_on() || page_map_leaf_of(block) != NULL) && !system_is_mapped(block))
        misuse("double free", block);
    if (check_is_on())
        check_may_be_foreign(block);
}

route ownership_route(void *block)
{
    route where = page_map_route(block);
    if (route_class(where) != LARGE_CLASS)
        return where;
    if (secret_owns(block))
        return 0;
    uint32_t id = page_map_descriptor(block);
    if (where != 0 && id != 0) {
        /* A mapping may start in the middle of a unit, above another allocator's memory. Then
         * it may be freed as we look, and the descriptor's start lie anywhere but here. */
        const descriptor *owner = metadata_at(id);
        const char *start = owner->pages.start;
        if (block == start + owner->stagger)
            return where;
        if ((uintptr_t)block - (uintptr_t)start <= (uintptr_t)block % UNIT_BYTES)
            misuse("invalid pointer, inside a block", block);
    }
    reject_unless_foreign(block);
    return 0;
}

static __attribute__((noinline)) size_t usable_size_of_large(const void *block)
{
    descriptor *owner = descriptor_of(block);
    size_t class_bytes = sampling_class_bytes(block);
    return class_bytes != 0 ? class_bytes : large_usable(owner);
}

size_t ownership_usable_size(const void *block, route where)
{
    size_class class = route_class(where);
    if (class != LARGE_CLASS)
        return class_shapes[class].size - stagger_of(&class_shapes[class], block);
    return usable_size_of_large(block);
}
