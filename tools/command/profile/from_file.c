/* Reads a heap profile in pprof's format, plain or compressed. The file is not trusted. */
#include <err.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "tools/command/profile/heap_profile.h"
#include "tools/command/profile/whole_file.h"

/* With these, no file takes much more time or memory than a real one of its size. */
enum {
    MOST_MILLION_ENTRIES = 8,  /* of one kind. A full table has a million places in the code */
    MOST_MILLION_FRAMES = 250, /* in all stacks. It has eight million, before inlined ones */
    MILLION = 1000000,
    MOST_SAMPLE_TYPES = 16,
    MOST_FIELDS = 16, /* no message that is read by number has more */
};

typedef struct {
    const uint8_t *at, *end;
} bytes;

typedef struct {
    uint64_t number, wire_type;
    uint64_t value;
    bytes contents;
} field;

typedef struct {
    uint64_t id;
    bytes contents;
} entry;

/* The messages of one kind, in the order of their ids. */
typedef struct {
    entry *entries;
    size_t count;
} section;

typedef struct {
    const char *path;
    const char **strings;
    size_t string_count;
    section types, mappings, locations, functions;
    frame *sites; /* for each function, with no line */
    uint64_t default_type;
    uint64_t frame_count;
    uint32_t nowhere; /* the location of samples that have none, once there is one */
    total_kind kinds[MOST_SAMPLE_TYPES]; /* of each value of a sample; TOTAL_COUNT if unknown */
    heap_profile profile;
} reader;

static void require(const reader *self, bool condition)
{
    if (!condition)
        errx(EXIT_FAILURE,
             "%s is not a heap profile in pprof's format, or it is damaged or cut short",
             quoted(self->path));
}

static void limit_count(const reader *self, uint64_t count, unsigned millions, const char *what)
{
    if (count > (uint64_t)millions * MILLION)
        errx(EXIT_FAILURE, "%s is too large: the limit for a profile is %u million %s",
             quoted(self->path), millions, what);
}

static uint64_t take_varint(const reader *self, bytes *from)
{
    enum { BITS = 7, MORE = 1 << BITS };
    uint64_t number = 0;
    for (unsigned shift = 0;; shift += BITS) {
        require(self, from->at < from->end && shift < 64);
        uint8_t byte = *from->at++;
        number |= (uint64_t)(byte % MORE) << shift;
        if (byte < MORE)
            return number;
    }
}

/* A number's contents are its own bytes, so it reads as a packed list of one. */
static bool take_field(const reader *self, bytes *from, field *taken)
{
    if (from->at == from->end)
        return false;
    uint64_t tag = take_varint(self, from);
    *taken = (field){tag >> WIRE_TYPE_BITS, tag % (1 << WIRE_TYPE_BITS), .contents = *from};
    if (taken->wire_type == WIRE_NUMBER) {
        taken->value = take_varint(self, from);
    } else {
        uint64_t size = taken->wire_type == WIRE_BYTES     ? take_varint(self, from)
                        : taken->wire_type == WIRE_64_BITS ? sizeof(uint64_t)
                        : taken->wire_type == WIRE_32_BITS ? sizeof(uint32_t)
                                                           : UINT64_MAX;
        require(self, size <= (uint64_t)(from->end - from->at));
        taken->contents = *from;
        from->at += size;
    }
    taken->contents.end = from->at;
    require(self, taken->number != 0);
    return true;
}

typedef struct {
    uint64_t of[MOST_FIELDS];
} numbers;

static numbers numbers_in(const reader *self, bytes message)
{
    numbers found = {0};
    for (field each; take_field(self, &message, &each);) {
        if (each.number < MOST_FIELDS)
            found.of[each.number] = each.value;
    }
    return found;
}

static const char *string_at(const reader *self, uint64_t index)
{
    require(self, index < self->string_count);
    return self->strings[index];
}

static int compare_ids(const void *a, const void *b)
{
    uint64_t first = ((const entry *)a)->id;
    uint64_t second = ((const entry *)b)->id;
    return (first > second) - (first < second);
}

static void sort_by_id(const reader *self, section *messages)
{
    for (size_t i = 0; i < messages->count; i++)
        messages->entries[i].id = numbers_in(self, messages->entries[i].contents).of[PPROF_ID];
    if (messages->count != 0)
        qsort(messages->entries, messages->count, sizeof(entry), compare_ids);
    for (size_t i = 0; i < messages->count; i++)
        require(self, messages->entries[i].id > (i != 0 ? messages->entries[i - 1].id : 0));
}

static size_t index_of(const reader *self, const section *messages, uint64_t id)
{
    require(self, messages->count != 0);
    if (id - 1 < messages->count && messages->entries[id - 1].id == id)
        return id - 1;
    const entry *found =
        bsearch(&(entry){.id = id}, messages->entries, messages->count, sizeof(entry), compare_ids);
    require(self, found != NULL);
    return (size_t)(found - messages->entries);
}

static void count_entries(const reader *self, bytes file)
{
    uint64_t counts[PPROF_STRING + 1] = {0};
    for (field each; take_field(self, &file, &each);) {
        if (each.number > PPROF_STRING)
            continue;
        require(self, each.wire_type == WIRE_BYTES);
        limit_count(self, ++counts[each.number], MOST_MILLION_ENTRIES,
                    "stacks, places in the code or names");
    }
    require(self, counts[PPROF_SAMPLE_TYPE] != 0 && counts[PPROF_SAMPLE_TYPE] <= MOST_SAMPLE_TYPES);
}

static void split_sections(reader *self, bytes file)
{
    section *const sections[] = {
        [PPROF_SAMPLE_TYPE] = &self->types,
        [PPROF_MAPPING] = &self->mappings,
        [PPROF_LOCATION] = &self->locations,
        [PPROF_FUNCTION] = &self->functions,
    };
    for (field each; take_field(self, &file, &each);) {
        if (each.number < PPROF_STRING && each.number != PPROF_SAMPLE) {
            section *kind = sections[each.number];
            APPEND(kind->entries, kind->count, (entry){.contents = each.contents});
        } else if (each.number == PPROF_STRING) {
            APPEND(self->strings, self->string_count,
                   interned((const char *)each.contents.at,
                            (size_t)(each.contents.end - each.contents.at)));
        } else if (each.number == PPROF_PERIOD) {
            self->profile.interval = each.value;
        } else if (each.number == PPROF_TIME) {
            self->profile.time = each.value;
        } else if (each.number == PPROF_DEFAULT_SAMPLE_TYPE) {
            self->default_type = each.value;
        }
    }
    sort_by_id(self, &self->mappings);
    sort_by_id(self, &self->locations);
    sort_by_id(self, &self->functions);
}

/* The type that a profile of ours names as its default is the last thing in it. */
static void take_types(reader *self)
{
    const char *expected = self->default_type != 0 ? string_at(self, self->default_type) : NULL;
    bool has_bytes = false;
    for (size_t i = 0; i < self->types.count; i++) {
        numbers type = numbers_in(self, self->types.entries[i].contents);
        const char *name = string_at(self, type.of[PPROF_TYPE_NAME]);
        total_kind kind = 0;
        while (kind < TOTAL_COUNT && strcmp(name, pprof_sample_types[kind]) != 0)
            kind++;
        self->kinds[i] = kind;
        has_bytes |= kind == LIVE_BYTES || kind == EVER_BYTES;
        expected = name == expected ? NULL : expected;
    }
    require(self, has_bytes &&
                      (expected == NULL || strcmp(expected, pprof_sample_types[LIVE_BYTES]) != 0));
}

static code_mapping mapping_in(const reader *self, bytes message)
{
    numbers given = numbers_in(self, message);
    code_mapping mapping = {.about = {given.of[PPROF_MAPPING_START], given.of[PPROF_MAPPING_END],
                                      given.of[PPROF_MAPPING_OFFSET],
                                      string_at(self, given.of[PPROF_MAPPING_FILE]),
                                      string_at(self, given.of[PPROF_MAPPING_BUILD_ID])}};
    if (strnlen(mapping.about.file, PATH_MAX) < PATH_MAX) /* not copied: many may share it */
        APPEND(mapping.paths.items, mapping.paths.count, (char *)mapping.about.file);
    return mapping;
}

static void take_functions(reader *self)
{
    self->sites = allocate(self->functions.count + 1, sizeof *self->sites);
    for (size_t i = 0; i < self->functions.count; i++) {
        numbers function = numbers_in(self, self->functions.entries[i].contents);
        uint64_t name = function.of[PPROF_FUNCTION_SYSTEM_NAME];
        self->sites[i] =
            (frame){string_at(self, name != 0 ? name : function.of[PPROF_FUNCTION_NAME]),
                    string_at(self, function.of[PPROF_FUNCTION_FILE]), 0};
    }
}

static frame frame_in(const reader *self, bytes message)
{
    numbers line = numbers_in(self, message);
    frame site = self->sites[index_of(self, &self->functions, line.of[PPROF_LINE_FUNCTION])];
    site.line = line.of[PPROF_LINE_NUMBER];
    return site;
}

static code_location location_in(const reader *self, bytes message)
{
    numbers given = numbers_in(self, message);
    uint64_t mapping = given.of[PPROF_LOCATION_MAPPING];
    code_location location = {given.of[PPROF_LOCATION_ADDRESS],
                              .mapping =
                                  mapping != 0 ? index_of(self, &self->mappings, mapping) + 1 : 0};
    for (field each; take_field(self, &message, &each);) {
        if (each.number == PPROF_LOCATION_LINE)
            APPEND(location.frames, location.frame_count, frame_in(self, each.contents));
    }
    return location.frame_count != 0
               ? location
               : named_location(location.address, location.mapping, PPROF_UNKNOWN);
}

static void add_location(reader *self, stack_sample *sample, size_t index)
{
    self->frame_count += self->profile.locations[index].frame_count;
    limit_count(self, self->frame_count, MOST_MILLION_FRAMES, "frames in all its stacks");
    APPEND(sample->locations, sample->depth, (uint32_t)index + 1);
}

static size_t index_of_nowhere(reader *self)
{
    heap_profile *profile = &self->profile;
    if (self->nowhere == 0) {
        APPEND(profile->locations, profile->location_count, named_location(0, 0, PPROF_UNKNOWN));
        self->nowhere = (uint32_t)profile->location_count;
    }
    return self->nowhere - 1;
}

static stack_sample sample_in(reader *self, bytes message)
{
    stack_sample sample = {0};
    size_t value_count = 0;
    for (field each; take_field(self, &message, &each);) {
        while (each.number <= PPROF_SAMPLE_VALUES && each.contents.at < each.contents.end) {
            uint64_t number = take_varint(self, &each.contents);
            if (each.number == PPROF_SAMPLE_LOCATIONS) {
                add_location(self, &sample, index_of(self, &self->locations, number));
                continue;
            }
            require(self, value_count < self->types.count);
            total_kind kind = self->kinds[value_count++];
            if (kind != TOTAL_COUNT)
                sample.values[kind] = number;
        }
    }
    require(self, value_count == self->types.count);
    if (sample.depth == 0)
        add_location(self, &sample, index_of_nowhere(self));
    return sample;
}

/* Version 0.1.0 wrote the samples last, so a cut between two of them leaves a sound file. The one
 * sign is a place in the code that no stack passes. A busy process may leave a few too. */
static void doubt_if_released(const reader *self)
{
    static const char *const first_strings[] = {"", "count", "bytes", "alloc_objects"};
    for (size_t i = 0; i < sizeof first_strings / sizeof *first_strings; i++) {
        if (i >= self->string_count || strcmp(self->strings[i], first_strings[i]) != 0)
            return;
    }
    const heap_profile *profile = &self->profile;
    bool *is_passed = allocate(profile->location_count + 1, sizeof *is_passed);
    for (size_t i = 0; i < profile->sample_count; i++) {
        for (size_t depth = 0; depth < profile->samples[i].depth; depth++)
            is_passed[profile->samples[i].locations[depth] - 1] = true;
    }
    size_t index = 0;
    while (index < profile->location_count &&
           (is_passed[index] || profile->locations[index].mapping == 0))
        index++;
    if (index < profile->location_count)
        warnx("%s may be cut short, and its totals too low: it names code that is in no stack",
              quoted(self->path));
    free(is_passed);
}

heap_profile heap_profile_from_file(const char *path)
{
    reader self = {.path = path, .profile.origin = quoted(path)};
    heap_profile *profile = &self.profile;
    size_t size = 0;
    uint8_t *contents = whole_file_read(path, &size);
    require(&self, contents != NULL);
    bytes file = {contents, contents + size};
    count_entries(&self, file);
    split_sections(&self, file);
    take_types(&self);
    take_functions(&self);
    for (size_t i = 0; i < self.mappings.count; i++)
        APPEND(profile->mappings, profile->mapping_count,
               mapping_in(&self, self.mappings.entries[i].contents));
    for (size_t i = 0; i < self.locations.count; i++)
        APPEND(profile->locations, profile->location_count,
               location_in(&self, self.locations.entries[i].contents));
    for (field each; take_field(&self, &file, &each);) {
        if (each.number == PPROF_SAMPLE)
            APPEND(profile->samples, profile->sample_count, sample_in(&self, each.contents));
    }
    doubt_if_released(&self);
    void *spent[] = {contents,
                     self.strings,
                     self.sites,
                     self.types.entries,
                     self.mappings.entries,
                     self.locations.entries,
                     self.functions.entries};
    for (size_t i = 0; i < sizeof spent / sizeof *spent; i++)
        free(spent[i]);
    return self.profile;
}
