/* A heap profile in the command's memory, from processes or from files. */
#pragma once

#include "src/profile/pprof.h"
#include "tools/command/process/remote.h"
#include "tools/command/profile/names.h"
#include "tools/command/words.h"

/* Its strings are interned, and are the program's own: escape them. */
typedef struct {
    const char *function; /* as the linker knows it */
    const char *file;     /* empty if the line is not known */
    uint64_t line;
} frame;

typedef struct {
    pprof_mapping about; /* with interned strings */
    string_list paths;   /* where its file may be found */
} code_mapping;

typedef struct {
    uint64_t address;
    size_t mapping; /* one more than its index, or 0 */
    frame *frames;  /* at least one: the innermost inlined function first */
    size_t frame_count;
} code_location;

typedef struct {
    uint32_t *locations;          /* one more than their indexes, innermost first */
    size_t depth;                 /* at least one */
    uint64_t values[TOTAL_COUNT]; /* those of a difference may have wrapped below 0 */
    uint32_t id;                  /* of its record, if it was read from a process */
} stack_sample;

typedef struct {
    const char *origin; /* for people, and safe to print */
    uint64_t interval;  /* 0 if sampling was off */
    uint64_t time;      /* in nanoseconds since 1970 */
    bool is_live;       /* it was read from a process, so its names are yet to be found */
    code_mapping *mappings;
    code_location *locations;
    stack_sample *samples;
    size_t mapping_count, location_count, sample_count;
    size_t compact_count; /* of samples, when it was last compacted */
} heap_profile;

/* A location that has only a function's name. */
code_location named_location(uint64_t address, size_t mapping, const char *function);

/* Sums wrap, so that no file can make them overflow. */
void values_add(uint64_t sum[TOTAL_COUNT], const uint64_t values[TOTAL_COUNT]);

/* If the process is not sampling and never has, the profile is left without an origin. */
remote_status heap_profile_copy(const remote *process, heap_profile *profile);

/* Each of these ends the process with one line if it fails. */
heap_profile heap_profile_from_process(int pid);
heap_profile heap_profile_from_file(const char *path);

/* Moves all of `other` into `self`, which starts as zeros. */
void heap_profile_merge(heap_profile *self, heap_profile *other);

/* Leaves each file, place in the code and stack in it once. */
void heap_profile_compact(heap_profile *self);

/* Adds lines, inlined functions and better names, from the files that are still the same. */
void heap_profile_find_sources(heap_profile *self);

/* Returns 0 or an errno value. */
int heap_profile_write(const heap_profile *self, int fd);
