#include "src/heap/refusal.h"

#include <string.h>

#include "arenas/base/ledger.h"
#include "arenas/base/policy.h"
#include "arenas/blocks/direct.h"
#include "arenas/pages/unmapping.h"
#include "src/heap/trim.h"

/* Half the address space. No purge could make room for so much. */
#define BEYOND_ANY_MEMORY ((size_t)1 << 46)

enum { MOST_REFUSALS = 16 }; /* of one call; each after the second means a race that it lost */

bool refusal_make_room(cache *own, size_t size, unsigned refusals)
{
    /* A call from inside another may be a hook on the very calls that this would make. */
    if (size >= BEYOND_ANY_MEMORY || thread_is_reentered() || refusals > MOST_REFUSALS)
        return false;
    if (relaxed_load(&policy.kept_bytes) == KEEP_ALL) {
        trim_drain(own);
        return refusals == 1;
    }
    uint64_t mapped = relaxed_load(&ledger.mapped);
    bool has_any = (own != NULL && own->account.charged != 0) || trim_would_gain(0);
    bool made_room = has_any && trim_all(own) != 0;
    if (refusals > 1 || !has_any)
        page_heaps_unmap_free();
    /* Other threads may take or free the room as we make it. */
    return made_room || refusals == 1 || relaxed_load(&ledger.mapped) < mapped ||
           (relaxed_load(&policy.memory_limit) != 0 && ledger_has_room(size));
}

static void *scavenge_in(arena *home, heap_request request, size_t alignment)
{
    size_class first = class_of_size(request.size);
    for (size_class class = first; first != LARGE_CLASS && class <= LAST_CLASS; class ++) {
        size_t size = class_shapes[class].size;
        void *block = size % alignment == 0 && stack_peek(&home->classes[class].partial) != NULL
                          ? direct_allocate(home, size)
                          : NULL;
        if (block != NULL)
            return request.kind == LARGE_ZEROED ? memset(block, 0, request.size) : block;
    }
    /* Its class or its padding may have needed a longer run than it does. */
    size_t size = round_up(request.size, UNIT_BYTES);
    return size < LONGEST_RUN_BYTES &&
                   page_heap_next(home->pages.heap, NULL, RUNS_ANY, units_of(size)) != NULL
               ? large_allocate(home, request.size, alignment, request.kind)
               : NULL;
}

void *refusal_scavenge(heap_request request)
{
    size_t alignment = larger(request.alignment, 1);
    if (alignment > UNIT_BYTES || request.size >= LONGEST_RUN_BYTES)
        return NULL;
    request.size = larger(request.size, 1);
    if (request.home != NULL)
        return scavenge_in(request.home, request, alignment);
    void *block = NULL;
    for (uint32_t number = BOOT_ARENA; block == NULL && number < arena_table_end(); number++) {
        arena *each = arena_at(number);
        if (each != NULL && !each->named)
            block = scavenge_in(each, request, alignment);
    }
    return block;
}
