#include "src/profile/pprof.h"

#include <string.h>

const char pprof_sample_types[TOTAL_COUNT][sizeof "alloc_objects"] = {
    [EVER_BLOCKS] = "alloc_objects",
    [EVER_BYTES] = "alloc_space",
    [LIVE_BLOCKS] = "inuse_objects",
    [LIVE_BYTES] = "inuse_space",
};

/* A message starts with its length, so each of these returns the bytes that it writes, and with a
 * null `out` only counts them. */

static size_t put_varint(text *out, uint64_t number)
{
    enum { BITS = 7, MORE = 1 << BITS };
    size_t count = 0;
    do {
        if (out != NULL)
            text_char(out, (char)(number % MORE | (number >= MORE ? MORE : 0)));
        number >>= BITS;
        count++;
    } while (number != 0);
    return count;
}

static size_t put_tagged(text *out, unsigned field, unsigned wire_type, uint64_t number)
{
    size_t count = put_varint(out, field << WIRE_TYPE_BITS | wire_type);
    return count + put_varint(out, number);
}

/* Fields that count from 1. */
static size_t put_numbers(text *out, const uint64_t *numbers, size_t count)
{
    size_t bytes = 0;
    for (unsigned i = 0; i < count; i++)
        bytes += numbers[i] != 0 ? put_tagged(out, i + 1, WIRE_NUMBER, numbers[i]) : 0;
    return bytes;
}

static size_t put_message(text *out, unsigned field, const uint64_t *numbers, size_t count)
{
    size_t bytes = put_tagged(out, field, WIRE_BYTES, put_numbers(NULL, numbers, count));
    return bytes + put_numbers(out, numbers, count);
}

#define PUT_MESSAGE(out, field, ...)                         \
    put_message(out, field, (const uint64_t[]){__VA_ARGS__}, \
                sizeof((const uint64_t[]){__VA_ARGS__}) / sizeof(uint64_t))

static uint64_t add_string(pprof_writer *self, const char *string)
{
    if (string[0] == '\0' && self->strings != 0)
        return 0;
    put_tagged(&self->out, PPROF_STRING, WIRE_BYTES, strlen(string));
    text_put(&self->out, string);
    return self->strings++;
}

/* The strings that every profile starts with. The types' names follow, in order. */
enum { STRING_COUNT = 1, STRING_BYTES, STRING_SPACE, STRING_TYPES };

pprof_writer pprof_begin(text out, uint64_t interval, uint64_t time)
{
    pprof_writer self = {.out = out};
    add_string(&self, "");
    add_string(&self, "count");
    add_string(&self, "bytes");
    add_string(&self, "space");
    for (total_kind kind = 0; kind < TOTAL_COUNT; kind++)
        add_string(&self, pprof_sample_types[kind]);
    put_tagged(&self.out, PPROF_DEFAULT_SAMPLE_TYPE, WIRE_NUMBER, STRING_TYPES + LIVE_BYTES);
    PUT_MESSAGE(&self.out, PPROF_PERIOD_TYPE, STRING_SPACE, STRING_BYTES);
    put_tagged(&self.out, PPROF_PERIOD, WIRE_NUMBER, interval);
    put_tagged(&self.out, PPROF_TIME, WIRE_NUMBER, time);
    return self;
}

int pprof_end(pprof_writer *self)
{
    for (total_kind kind = 0; kind < TOTAL_COUNT; kind++) {
        bool is_bytes = kind == EVER_BYTES || kind == LIVE_BYTES;
        PUT_MESSAGE(&self->out, PPROF_SAMPLE_TYPE, STRING_TYPES + kind,
                    is_bytes ? STRING_BYTES : STRING_COUNT);
    }
    return text_flush(&self->out);
}

void pprof_write_mapping(pprof_writer *self, uint64_t id, const pprof_mapping *mapping)
{
    uint64_t file = add_string(self, mapping->file);
    uint64_t build_id = add_string(self, mapping->build_id);
    const bool has_functions = true;
    PUT_MESSAGE(&self->out, PPROF_MAPPING, id, mapping->start, mapping->end, mapping->file_offset,
                file, build_id, has_functions);
}

void pprof_write_function(pprof_writer *self, uint64_t id, const char *name, const char *file)
{
    uint64_t name_index = add_string(self, name);
    uint64_t file_index = add_string(self, file);
    PUT_MESSAGE(&self->out, PPROF_FUNCTION, id, name_index, name_index, file_index);
}

static size_t put_location(text *out, const uint64_t *numbers, const pprof_line *lines,
                           size_t line_count)
{
    size_t bytes = put_numbers(out, numbers, PPROF_LOCATION_ADDRESS);
    for (size_t i = 0; i < line_count; i++)
        bytes += PUT_MESSAGE(out, PPROF_LOCATION_LINE, lines[i].function, lines[i].number);
    return bytes;
}

void pprof_write_location(pprof_writer *self, uint64_t id, uint64_t mapping, uint64_t address,
                          const pprof_line *lines, size_t line_count)
{
    const uint64_t numbers[] = {id, mapping, address};
    put_tagged(&self->out, PPROF_LOCATION, WIRE_BYTES,
               put_location(NULL, numbers, lines, line_count));
    put_location(&self->out, numbers, lines, line_count);
}

static size_t put_sample(text *out, const uint32_t *locations, size_t depth, const uint64_t *values)
{
    size_t packed = 0;
    for (size_t i = 0; i < depth; i++)
        packed += put_varint(NULL, locations[i]);
    size_t bytes = put_tagged(out, PPROF_SAMPLE_LOCATIONS, WIRE_BYTES, packed);
    for (size_t i = 0; i < depth; i++)
        bytes += put_varint(out, locations[i]);
    for (total_kind kind = 0; kind < TOTAL_COUNT; kind++)
        bytes += put_tagged(out, PPROF_SAMPLE_VALUES, WIRE_NUMBER, values[kind]);
    return bytes;
}

void pprof_write_sample(pprof_writer *self, const uint32_t *locations, size_t depth,
                        const uint64_t values[TOTAL_COUNT])
{
    put_tagged(&self->out, PPROF_SAMPLE, WIRE_BYTES, put_sample(NULL, locations, depth, values));
    put_sample(&self->out, locations, depth, values);
}

bool pprof_values_of(counter *totals, uint64_t values[TOTAL_COUNT])
{
    uint64_t any = 0;
    for (total_kind kind = 0; kind < TOTAL_COUNT; kind++) {
        values[kind] = relaxed_load(&totals[kind]);
        if (kind == EVER_BLOCKS || kind == LIVE_BLOCKS)
            values[kind] = (values[kind] + BLOCK_PARTS / 2) / BLOCK_PARTS;
        any |= values[kind];
    }
    return any != 0;
}

void pprof_spell_build_id(text *out, const uint8_t *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        text_hex(out, bytes[i], 2);
}

void pprof_spell_nameless(text *out, const char *file, uint64_t address_in_file)
{
    const char *slash = strrchr(file, '/');
    text_put(out, slash != NULL ? slash + 1 : file);
    text_put(out, "+0x");
    text_hex(out, address_in_file, 1);
}

char *pprof_drop_deleted_mark(char *path)
{
    char *space = strrchr(path, ' ');
    if (space != NULL && strcmp(space, " (deleted)") == 0)
        *space = '\0';
    return path;
}
