#include "src/cache/bin.h"

#include <string.h>

#include "arenas/blocks/arena_table.h"
#include "arenas/blocks/direct.h"

enum { SMALLEST_ARRAY_BYTES = 256 }; /* so first arrays share a class, and last a few doublings */

static void flush(cache *self, size_t index, void **blocks, size_t count, flush_kind kind)
{
    if (index < OUTBOUND)
        arena_flush(self->arena, (size_class)index, blocks, count, kind);
    else
        arena_send_home(self->arena, bin_class(index), blocks, count, kind);
}

void bin_flush_newest(cache *self, size_t index, size_t count, flush_kind kind)
{
    if (count == 0)
        return;
    size_t kept = bin_count(self, index) - count;
    bin_set_count(self, index, kept);
    flush(self, index, bin_slots(self, index) + kept, count, kind);
}

void bin_flush_oldest(cache *self, size_t index, size_t count)
{
    if (count == 0)
        return;
    void **slots = bin_slots(self, index);
    size_t kept = bin_count(self, index) - count;
    /* A thread that is killed in between loses blocks, but leaves none in two places. */
    relaxed_store(&self->top[index], slots);
    void **floor = self->floor[index];
    self->floor[index] = slots;
    flush(self, index, slots, count, FLUSH_TO_ANCHORS);
    memmove(slots, slots + count, kept * sizeof *slots);
    self->floor[index] = floor;
    bin_set_count(self, index, kept);
}

/* With one slot more below the first, which malloc reads when it takes the last block. */
static size_t array_bytes_for(uint32_t capacity)
{
    size_t bytes = larger((capacity + 1) * sizeof(void *), SMALLEST_ARRAY_BYTES);
    return capacity != 0 ? direct_usable_size(bytes) : 0;
}

/* A thread that is away from its cache's node would leave remote pages in that node's heap. */
static arena *arena_for_array(cache *self)
{
    arena *own = self->arena;
    if (own->pages.heap->node == NO_NODE || own->named)
        return own;
    arena *here = arena_here();
    return here == &boot_arena || here->pages.heap == own->pages.heap ? own : here;
}

/* The blocks fit the new array. False if there is no memory for it. */
static bool replace_array(cache *self, size_t index, size_t bytes)
{
    bin *own = &self->bins[index];
    if (bytes == relaxed_load(&own->array_bytes))
        return true;
    void **old = bin_slots(self, index);
    void **slots = bytes != 0 ? direct_allocate(arena_for_array(self), bytes) : NULL;
    if (slots == NULL && bytes != 0)
        return false;

    void **top = NULL;
    if (slots != NULL) {
        *slots++ = self; /* malloc prefetches this, and NULL would cost it a page walk */
        size_t count = bin_count(self, index);
        if (count != 0)
            memcpy(slots, old, count * sizeof *slots);
        top = slots + count;
    }
    self->floor[index] = slots != NULL ? slots + bin_height(self, index, self->floor[index]) : NULL;
    self->limit[index] = slots != NULL ? slots + bin_height(self, index, self->limit[index]) : NULL;
    relaxed_store(&self->top[index], top);
    relaxed_store(&own->slots, slots);
    relaxed_store(&own->array_bytes, (uint32_t)bytes);
    if (old != NULL)
        direct_free(self->arena, old - 1);
    return true;
}

charge_result bin_grow(cache *self, size_t index, uint32_t capacity)
{
    size_t array_bytes =
        larger(array_bytes_for(capacity), relaxed_load(&self->bins[index].array_bytes));
    size_t more = (size_t)capacity * bin_shape(index)->size + array_bytes - bin_bytes(self, index);
    charge_result result = budget_charge(&self->account, more);
    if (result != CHARGED)
        return result;
    if (replace_array(self, index, array_bytes))
        relaxed_store(&self->bins[index].capacity, capacity);
    else
        self->account.charged -= more;
    return CHARGED;
}

void bin_shrink(cache *self, size_t index, uint32_t capacity)
{
    if (capacity >= bin_capacity(self, index))
        return;
    size_t before = bin_bytes(self, index);
    bin_flush_oldest(self, index, excess(bin_count(self, index), capacity));
    if (bin_height(self, index, self->limit[index]) > capacity)
        self->limit[index] = bin_slots(self, index) + capacity;
    relaxed_store(&self->bins[index].capacity, capacity);
    replace_array(self, index, array_bytes_for(capacity));
    self->account.charged -= before - bin_bytes(self, index);
}
