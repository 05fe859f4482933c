#include "tools/command/profile/heap_profile.h"

#include <stdlib.h>
#include <string.h>

enum { BUFFER_BYTES = 64 << 10 };

void values_add(uint64_t sum[TOTAL_COUNT], const uint64_t values[TOTAL_COUNT])
{
    for (total_kind kind = 0; kind < TOTAL_COUNT; kind++)
        sum[kind] += values[kind];
}

code_location named_location(uint64_t address, size_t mapping, const char *function)
{
    code_location self = {.address = address, .mapping = mapping};
    APPEND(self.frames, self.frame_count,
           (frame){interned(function, strlen(function)), interned("", 0), 0});
    return self;
}

/* The functions that have been written. The table goes by the rank of a function's name. */
typedef struct {
    struct {
        const char *file;
        uint64_t id;
    } * latest;
    uint64_t count;
} function_list;

static uint64_t write_function(pprof_writer *out, const frame *site, function_list *written)
{
    size_t rank = interned_rank(site->function);
    if (written->latest[rank].file != site->file) {
        written->latest[rank].file = site->file;
        written->latest[rank].id = ++written->count;
        pprof_write_function(out, written->count, site->function, site->file);
    }
    return written->latest[rank].id;
}

static void write_location(pprof_writer *out, const code_location *location, uint64_t id,
                           function_list *functions)
{
    pprof_line *lines = allocate(location->frame_count, sizeof *lines);
    for (size_t i = 0; i < location->frame_count; i++) {
        const frame *each = &location->frames[i];
        lines[i] = (pprof_line){write_function(out, each, functions), each->line};
    }
    pprof_write_location(out, id, location->mapping, location->address, lines,
                         location->frame_count);
    free(lines);
}

int heap_profile_write(const heap_profile *self, int fd)
{
    static char buffer[BUFFER_BYTES];
    pprof_writer out =
        pprof_begin(text_to_fd(fd, buffer, sizeof buffer), self->interval, self->time);
    for (size_t i = 0; i < self->mapping_count; i++)
        pprof_write_mapping(&out, i + 1, &self->mappings[i].about);
    function_list functions = {allocate(interned_count() + 1, sizeof *functions.latest), 0};
    for (size_t i = 0; i < self->location_count; i++)
        write_location(&out, &self->locations[i], i + 1, &functions);
    free(functions.latest);
    for (size_t i = 0; i < self->sample_count; i++) {
        const stack_sample *each = &self->samples[i];
        pprof_write_sample(&out, each->locations, each->depth, each->values);
    }
    return pprof_end(&out);
}
