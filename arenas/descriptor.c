#include "arenas/descriptor.h"

#include "arenas/arena_table.h"

enum { DESCRIPTORS_AT_ONCE = 32 };

/* Or a thread that wanders over the arenas would leave its peak behind in each. */
static void take_from_siblings(arena *home)
{
    size_t taken = 0;
    for (uint32_t i = 0; i < home->sibling_count && taken == 0; i++) {
        arena *sibling = arena_at(home->first_sibling + i);
        for (; sibling != NULL && sibling != home && taken < DESCRIPTORS_AT_ONCE; taken++) {
            stack_entry *entry = stack_pop(&sibling->descriptors);
            if (entry == NULL)
                break;
            stack_push(&home->descriptors, entry);
        }
    }
}

static descriptor *create_several(arena *home)
{
    size_t size = (size_t)DESCRIPTORS_AT_ONCE * CACHE_LINE;
    uint32_t first = metadata_allocate(size, size);
    if (first == 0)
        return NULL;
    for (uint32_t id = first + DESCRIPTORS_AT_ONCE - 1;; id--) {
        descriptor *self = metadata_at(id);
        self->entry.id = id;
        if (id == first)
            return self;
        stack_push(&home->descriptors, &self->entry);
    }
}

descriptor *descriptor_create(arena *home)
{
    descriptor *self = stack_pop(&home->descriptors);
    if (self == NULL) {
        take_from_siblings(home);
        self = stack_pop(&home->descriptors);
    }
    if (self == NULL)
        self = create_several(home);
    if (self != NULL)
        relaxed_store(&self->home, home);
    return self;
}

void descriptor_retire(arena *home, descriptor *self)
{
    stack_push(&home->descriptors, &self->entry);
}
