/* Makes one profile of several. Each process has its libraries at addresses of its own, so a place
 * in the code goes by its file and its distance from the start of the mapping. */
#include <stdlib.h>
#include <string.h>

#include "arenas/base/numbers.h"
#include "tools/command/profile/heap_profile.h"

enum { MOST_PATHS = 12 }; /* to one file: a few processes' worth, since some may have ended */

#define RETURN_UNLESS_EQUAL(a, b)      \
    do {                               \
        if ((a) != (b))                \
            return (a) < (b) ? -1 : 1; \
    } while (false)

static int compare_mappings(const void *first, const void *second)
{
    const pprof_mapping *a = &((const code_mapping *)first)->about;
    const pprof_mapping *b = &((const code_mapping *)second)->about;
    RETURN_UNLESS_EQUAL((uintptr_t)a->file, (uintptr_t)b->file);
    RETURN_UNLESS_EQUAL((uintptr_t)a->build_id, (uintptr_t)b->build_id);
    RETURN_UNLESS_EQUAL(a->file_offset, b->file_offset);
    RETURN_UNLESS_EQUAL(a->end - a->start, b->end - b->start);
    return 0;
}

static int compare_locations(const void *first, const void *second)
{
    const code_location *a = first;
    const code_location *b = second;
    RETURN_UNLESS_EQUAL(a->mapping, b->mapping);
    RETURN_UNLESS_EQUAL(a->address, b->address);
    RETURN_UNLESS_EQUAL(a->frame_count, b->frame_count);
    return memcmp(a->frames, b->frames, a->frame_count * sizeof *a->frames);
}

static int compare_samples(const void *first, const void *second)
{
    const stack_sample *a = first;
    const stack_sample *b = second;
    RETURN_UNLESS_EQUAL(a->depth, b->depth);
    return memcmp(a->locations, b->locations, a->depth * sizeof *a->locations);
}

static void absorb_mapping(void *kept, void *twin)
{
    string_list *paths = &((code_mapping *)kept)->paths;
    string_list *more = &((code_mapping *)twin)->paths;
    for (size_t i = 0; i < more->count && paths->count < MOST_PATHS; i++)
        string_list_add(paths, more->items[i]);
}

static void absorb_location(void *kept, void *twin)
{
    (void)kept;
    free(((code_location *)twin)->frames);
}

static void absorb_sample(void *kept, void *twin)
{
    values_add(((stack_sample *)kept)->values, ((stack_sample *)twin)->values);
    free(((stack_sample *)twin)->locations);
}

typedef struct {
    char *items;
    size_t size;
    int (*compare)(const void *, const void *);
    void (*absorb)(void *kept, void *twin);
} array;

static int compare_indexes(const void *first, const void *second, void *context)
{
    const array *self = context;
    uint32_t a = *(const uint32_t *)first;
    uint32_t b = *(const uint32_t *)second;
    int order = self->compare(self->items + a * self->size, self->items + b * self->size);
    return order != 0 ? order : (a > b) - (a < b);
}

/* Keeps the first of each set of equal items, in their order. Returns each old item's new index. */
static uint32_t *drop_twins(array self, size_t *count)
{
    uint32_t *order = allocate(*count + 1, sizeof *order);
    uint32_t *place = allocate(*count + 1, sizeof *place);
    for (uint32_t i = 0; i < *count; i++)
        order[i] = i;
    qsort_r(order, *count, sizeof *order, compare_indexes, &self);
    for (size_t i = 0; i < *count; i++) {
        bool is_twin = i != 0 && self.compare(self.items + order[i - 1] * self.size,
                                              self.items + order[i] * self.size) == 0;
        place[order[i]] = is_twin ? place[order[i - 1]] : order[i]; /* for now, of the first */
    }
    uint32_t kept = 0;
    for (size_t i = 0; i < *count; i++) {
        char *item = self.items + i * self.size;
        if (place[i] == i) {
            memmove(self.items + kept * self.size, item, self.size);
            place[i] = kept++;
        } else {
            place[i] = place[place[i]];
            self.absorb(self.items + place[i] * self.size, item);
        }
    }
    *count = kept;
    free(order);
    return place;
}

static void compact_mappings(heap_profile *self)
{
    code_location *end = self->locations + self->location_count;
    for (code_location *each = self->locations; each != end; each++)
        each->address -= each->mapping != 0 ? self->mappings[each->mapping - 1].about.start : 0;
    uint32_t *place = drop_twins(
        (array){(char *)self->mappings, sizeof *self->mappings, compare_mappings, absorb_mapping},
        &self->mapping_count);
    for (code_location *each = self->locations; each != end; each++) {
        if (each->mapping == 0)
            continue;
        each->mapping = place[each->mapping - 1] + 1;
        each->address += self->mappings[each->mapping - 1].about.start;
    }
    free(place);
}

void heap_profile_compact(heap_profile *self)
{
    if (self->location_count == 0)
        return;
    compact_mappings(self);
    uint32_t *place = drop_twins((array){(char *)self->locations, sizeof *self->locations,
                                         compare_locations, absorb_location},
                                 &self->location_count);
    for (size_t i = 0; i < self->sample_count; i++) {
        const stack_sample *each = &self->samples[i];
        for (size_t depth = 0; depth < each->depth; depth++)
            each->locations[depth] = place[each->locations[depth] - 1] + 1;
    }
    free(place);
    free(drop_twins(
        (array){(char *)self->samples, sizeof *self->samples, compare_samples, absorb_sample},
        &self->sample_count));
    self->compact_count = self->sample_count;
}

void heap_profile_merge(heap_profile *self, heap_profile *other)
{
    if (self->origin == NULL) {
        *self = *other;
        return;
    }
    for (size_t i = 0; i < other->sample_count; i++) {
        stack_sample *each = &other->samples[i];
        for (size_t depth = 0; depth < each->depth; depth++)
            each->locations[depth] += (uint32_t)self->location_count;
        APPEND(self->samples, self->sample_count, *each);
    }
    for (size_t i = 0; i < other->location_count; i++) {
        code_location *each = &other->locations[i];
        each->mapping += each->mapping != 0 ? self->mapping_count : 0;
        APPEND(self->locations, self->location_count, *each);
    }
    for (size_t i = 0; i < other->mapping_count; i++)
        APPEND(self->mappings, self->mapping_count, other->mappings[i]);
    free(other->samples);
    free(other->locations);
    free(other->mappings);
    self->interval = larger(self->interval, other->interval);
    self->time = larger(self->time, other->time);
    /* Often enough that memory follows the different stacks, and not the number of profiles. */
    if (self->sample_count > 2 * self->compact_count)
        heap_profile_compact(self);
}
