#include "tools/command/profile/heap_profile.h"

#include <err.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

enum { BUFFER_BYTES = 64 << 10 };

static int compare_strings(const void *a, const void *b)
{
    return strcmp(a, b);
}

const char *interned(const char *bytes, size_t count)
{
    static void *known;
    char *copy = memcpy(allocate(count + 1, 1), bytes, count);
    char **found = tsearch(copy, &known, compare_strings);
    if (found == NULL)
        errx(EXIT_FAILURE, "out of memory");
    if (*found != copy)
        free(copy);
    return *found;
}

code_location named_location(uint64_t address, size_t mapping, const char *function)
{
    code_location self = {.address = address, .mapping = mapping};
    APPEND(self.frames, self.frame_count,
           (frame){interned(function, strlen(function)), interned("", 0), 0});
    return self;
}

static void write_location(pprof_writer *out, const code_location *location, uint64_t id,
                           uint64_t *functions)
{
    pprof_line *lines = allocate(location->frame_count, sizeof *lines);
    for (size_t i = 0; i < location->frame_count; i++) {
        const frame *each = &location->frames[i];
        lines[i] = (pprof_line){++*functions, each->line};
        pprof_write_function(out, lines[i].function, each->function, each->file);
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
    uint64_t functions = 0;
    for (size_t i = 0; i < self->location_count; i++)
        write_location(&out, &self->locations[i], i + 1, &functions);
    for (size_t i = 0; i < self->sample_count; i++) {
        const stack_sample *each = &self->samples[i];
        pprof_write_sample(&out, each->locations, each->depth, each->values);
    }
    return pprof_end(&out);
}
