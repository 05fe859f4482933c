#include "tools/command/numa/extents.h"

#include <stdio.h>
#include <stdlib.h>

#include "src/report/walk.h"
#include "tools/command/process/copies.h"
#include "tools/command/words.h"

#define BEYOND_ANY_BLOCK ((size_t)1 << 48)

typedef struct {
    extent_list found;
    uintptr_t next; /* all below this has been looked at */
    int homes[ARENA_LIMIT];
} walker;

static void add(extent_list *self, extent next)
{
    extent *last = self->count != 0 ? &self->items[self->count - 1] : NULL;
    if (last != NULL && last->descriptor == 0 && next.descriptor == 0 && last->home == next.home &&
        last->start + last->size == next.start)
        last->size += next.size;
    else
        APPEND(self->items, self->count, next);
}

/* A large block has an entry only in the unit where it starts, which may be partway through. It may
 * have been freed since that was read. */
static page_run pages_of_large_block(uint32_t id, uintptr_t unit_start)
{
    descriptor *there = walk_metadata(id);
    const descriptor *block = there != NULL ? subject_glance(there, sizeof *there) : NULL;
    bool is_current = block != NULL && in_same_unit(block->pages.start, (void *)unit_start) &&
                      block->pages.size < BEYOND_ANY_BLOCK;
    return is_current ? block->pages : (page_run){0};
}

/* Returns the start of the next unit that may have an entry. */
static uintptr_t take_unit(walker *self, page_map_leaf *leaf, uintptr_t start)
{
    uint32_t unit = unit_in_window((void *)start);
    route where = glance_at(&leaf->routes[unit]);
    if (where == 0 || route_home(where) >= ARENA_LIMIT)
        return start + UNIT_BYTES;
    extent next = {start, UNIT_BYTES, self->homes[route_home(where)], 0};
    if (route_class(where) == LARGE_CLASS) {
        next.descriptor = glance_at(&leaf->descriptors[unit]);
        page_run pages = pages_of_large_block(next.descriptor, start);
        next.start = (uintptr_t)pages.start;
        next.size = pages.size;
    }
    if (next.size != 0)
        add(&self->found, next);
    return larger(start + UNIT_BYTES, round_down(next.start + next.size, UNIT_BYTES));
}

static void take_mapping(walker *self, uintptr_t start, uintptr_t end)
{
    uintptr_t at = larger(round_down(start, UNIT_BYTES), self->next);
    while (at < end && at >> WINDOW_SHIFT < ROOT_WINDOWS && copies_require(true)) {
        uintptr_t window_end = round_down(at, WINDOW_BYTES) + WINDOW_BYTES;
        page_map_leaf *leaf = walk_leaf(at >> WINDOW_SHIFT);
        if (leaf == NULL)
            at = window_end;
        while (at < smaller(end, window_end))
            at = take_unit(self, leaf, at);
    }
    self->next = at;
}

/* Most of a page map has never been touched. So only the entries of mapped addresses are read. */
extent_list extents_read(pid_t thread)
{
    walker *self = allocate(1, sizeof *self);
    for (size_t number = 0; number < ARENA_LIMIT; number++)
        self->homes[number] = NO_NODE;
    uint32_t number = 0;
    for (arena *each; (each = walk_arenas(&number)) != NULL;)
        self->homes[number] = each->node >= 0 && each->node < MAX_NODES ? each->node : NO_NODE;

    char *path = formatted("/proc/%d/maps", thread);
    FILE *maps = fopen(path, "re");
    char *line = NULL;
    for (size_t size = 0; maps != NULL && getline(&line, &size, maps) > 0;) {
        char *dash = NULL;
        uintptr_t start = strtoull(line, &dash, 16);
        take_mapping(self, start, strtoull(dash + 1, NULL, 16));
    }
    copies_require(maps != NULL);
    if (maps != NULL)
        fclose(maps);
    extent_list found = self->found;
    free(line);
    free(path);
    free(self);
    return found;
}
