/* Writes pprof's format, profile.proto, uncompressed and without malloc.
 *
 * A profile is a series of strings, mappings, functions, locations and samples, in any order. Ids
 * are the caller's to choose, and are never 0. The command uses this too.
 *
 * The format has no length and no end mark. So the types of the samples come last, and no reader
 * takes a file that was cut short for a smaller heap. */
#pragma once

#include "src/profile/records.h"
#include "src/text/text.h"

/* The numbers of the fields, and how a field's value is laid out. */
enum { WIRE_NUMBER = 0, WIRE_64_BITS = 1, WIRE_BYTES = 2, WIRE_32_BITS = 5, WIRE_TYPE_BITS = 3 };
enum {
    PPROF_SAMPLE_TYPE = 1,
    PPROF_SAMPLE,
    PPROF_MAPPING,
    PPROF_LOCATION,
    PPROF_FUNCTION,
    PPROF_STRING,
    PPROF_TIME = 9,
    PPROF_PERIOD_TYPE = 11,
    PPROF_PERIOD,
    PPROF_DEFAULT_SAMPLE_TYPE = 14,
};
enum { PPROF_TYPE_NAME = 1, PPROF_TYPE_UNIT };
enum { PPROF_SAMPLE_LOCATIONS = 1, PPROF_SAMPLE_VALUES };
enum {
    PPROF_ID = 1, /* of a mapping, a location or a function */
    PPROF_MAPPING_START,
    PPROF_MAPPING_END,
    PPROF_MAPPING_OFFSET,
    PPROF_MAPPING_FILE,
    PPROF_MAPPING_BUILD_ID,
    PPROF_MAPPING_HAS_FUNCTIONS,
};
enum { PPROF_LOCATION_MAPPING = 2, PPROF_LOCATION_ADDRESS, PPROF_LOCATION_LINE };
enum { PPROF_LINE_FUNCTION = 1, PPROF_LINE_NUMBER };
enum { PPROF_FUNCTION_NAME = 2, PPROF_FUNCTION_SYSTEM_NAME, PPROF_FUNCTION_FILE };

extern const char pprof_sample_types[TOTAL_COUNT][sizeof "alloc_objects"];

typedef struct {
    text out;
    uint64_t strings;
} pprof_writer;

typedef struct {
    uint64_t start, end, file_offset;
    const char *file;
    const char *build_id; /* in hexadecimal; may be empty */
} pprof_mapping;

typedef struct {
    uint64_t function, number;
} pprof_line;

/* `time` is in nanoseconds since 1970. */
pprof_writer pprof_begin(text out, uint64_t interval, uint64_t time);

void pprof_write_mapping(pprof_writer *self, uint64_t id, const pprof_mapping *mapping);

/* pprof demangles the name. `file` may be empty. */
void pprof_write_function(pprof_writer *self, uint64_t id, const char *name, const char *file);

/* The lines go from the innermost inlined function outwards. `mapping` may be 0. */
void pprof_write_location(pprof_writer *self, uint64_t id, uint64_t mapping, uint64_t address,
                          const pprof_line *lines, size_t line_count);

void pprof_write_sample(pprof_writer *self, const uint32_t *locations, size_t depth,
                        const uint64_t values[TOTAL_COUNT]);

/* Returns 0 or an errno value. */
int pprof_end(pprof_writer *self);

/* From a stack's totals to a sample's values. Returns whether any is not 0. */
bool pprof_values_of(counter *totals, uint64_t values[TOTAL_COUNT]);

void pprof_spell_build_id(text *out, const uint8_t *bytes, size_t count);

/* What stands for a function that has no symbol: "libz.so.1+0x5a30". */
void pprof_spell_nameless(text *out, const char *file, uint64_t address_in_file);

/* The links in /proc mark a file that is gone. Cuts that off, and returns the path. */
char *pprof_drop_deleted_mark(char *path);

#define PPROF_UNKNOWN "[unknown]"
