#include "src/profile/stacks.h"

#include "arenas/base/numbers.h"
#include "src/profile/module.h"
#include "src/profile/unwinder.h"

enum {
    FULL_STACK_WORDS = RECORD_WORDS / 4 * 3, /* the rest is kept for short stacks */
    SHORT_FRAMES = 6,                        /* enough to get past a program's own wrappers */
};

typedef struct {
    record_table *table;
    module_key last_module; /* the next frame is likely to be in it too */
    uint32_t last_module_id;
    uint32_t depth;
    uint32_t locations[MOST_FRAMES];
} capture;

/* A module is noted now, because it may be unloaded, and another be loaded at its address. */
static uint32_t module_of(capture *self, uintptr_t address)
{
    module_key *key = &self->last_module;
    if (address >= key->start && address < key->end)
        return self->last_module_id;
    module found;
    if (!module_find(address, &found) || !module_describe(&found, address, key))
        return 0;
    self->last_module_id =
        records_intern(self->table, RECORD_MODULE, key, sizeof *key, found.name, RECORD_WORDS);
    return self->last_module_id;
}

static uint32_t intern_location(record_table *table, location_key key)
{
    return records_intern(table, RECORD_LOCATION, &key, sizeof key, NULL, RECORD_WORDS);
}

static uint32_t intern_stack(record_table *table, const uint32_t *locations, size_t depth,
                             size_t most_words)
{
    return depth != 0 ? records_intern(table, RECORD_STACK, locations, depth * sizeof *locations,
                                       NULL, most_words)
                      : 0;
}

static uint32_t unknown_stack(record_table *table)
{
    uint32_t nowhere = intern_location(table, (location_key){0});
    return intern_stack(table, &nowhere, 1, RECORD_WORDS);
}

static bool add_frame(void *context, uintptr_t address, uintptr_t function)
{
    capture *self = context;
    location_key key = {address, function, module_of(self, address)};
    if (key.module == 0)
        key = (location_key){0};
    uint32_t id = intern_location(self->table, key);
    if (id != 0)
        self->locations[self->depth++] = id;
    return id != 0 && self->depth < MOST_FRAMES;
}

void stacks_start(record_table *table)
{
    unknown_stack(table);
}

uint32_t stacks_capture(record_table *table)
{
    capture self = {.table = table};
    unwinder_walk(add_frame, &self);
    uint32_t id = intern_stack(table, self.locations, self.depth, FULL_STACK_WORDS);
    if (id == 0)
        id = intern_stack(table, self.locations, smaller(self.depth, SHORT_FRAMES), RECORD_WORDS);
    return id != 0 ? id : unknown_stack(table);
}
