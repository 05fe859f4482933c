#include "tools/command/numa/sites.h"

#include <stdlib.h>
#include <string.h>

#include "src/options/settings.h"
#include "src/profile/profile.h"
#include "src/report/walk.h"
#include "tools/command/process/snapshot.h"

/* One may straddle two pages, and a glance may not. */
static live_sample read_sample(profile_tables *tables, uint32_t id)
{
    live_sample sample = {0};
    const live_sample *segment = id / SEGMENT_LINES < SEGMENT_LIMIT
                                     ? glance_at(&tables->segments[id / SEGMENT_LINES])
                                     : NULL;
    for (size_t at = 0; segment != NULL && at < sizeof sample; at += sizeof(uint64_t))
        memcpy((char *)&sample + at,
               subject_glance((const char *)&segment[id % SEGMENT_LINES] + at, sizeof(uint64_t)),
               sizeof(uint64_t));
    return sample;
}

static void take_if_sampled(heap_reading *self, profile_tables *tables, const extent *pages)
{
    live_sample sample = read_sample(tables, pages->descriptor);
    descriptor *there = walk_metadata(pages->descriptor);
    if (sample.stack == 0 || sample.blocks == 0 || there == NULL)
        return;
    size_t stagger = ((descriptor *)subject_glance(there, sizeof *there))->stagger;
    size_t size = smaller(sample.bytes * BLOCK_PARTS / sample.blocks, excess(pages->size, stagger));
    if (size != 0)
        APPEND(self->blocks, self->block_count,
               (sampled_block){pages->start + stagger, size, sample.bytes, sample.stack, NULL});
}

static const char *settings_that_place(void)
{
    const topology *layout = subject_layout();
    string_list settings = {0};
    for (option_id id = 0; id < OPTION_COUNT; id++) {
        placement_policy rule = id == OPTION_NUMA ? layout->policy : layout->large_policy;
        if (option_table[id].takes_nodes && placement_kind(rule) != PLACE_NONE)
            string_list_add(&settings,
                            formatted("%s=%s", variable_name(id),
                                      value_with_nodes(id, setting(id), nodes_listed(layout, id))));
    }
    return settings.count != 0 ? string_list_join(&settings, " ") : NULL;
}

static void read_heap(void *context)
{
    heap_reading *self = context;
    free(self->heap.items);
    free(self->blocks);
    *self = (heap_reading){.process = self->process, .placing = settings_that_place()};
    self->heap = extents_read(self->process.thread);

    const profile_state *there = self->process.beacon.profile;
    const profile_state *state = there != NULL ? subject_record(there, sizeof *there) : NULL;
    profile_tables *tables = state != NULL ? (profile_tables *)state->table : NULL;
    self->has_samples = tables != NULL || (state != NULL && state->interval != 0);
    for (size_t i = 0; tables != NULL && i < self->heap.count; i++)
        if (self->heap.items[i].descriptor != 0)
            take_if_sampled(self, tables, &self->heap.items[i]);
}

heap_reading heap_reading_take(pid_t pid)
{
    heap_reading self = {0};
    remote_status status = snapshot_open(&self.process, pid);
    if (status == REMOTE_OK)
        status = snapshot_read(&self.process, read_heap, &self);
    if (status != REMOTE_OK)
        remote_fail(&self.process, status);
    self.title = formatted("process %d %s", self.process.pid, quoted(self.process.name));
    return self;
}

bool function_is_called(const char *function, const char *word)
{
    size_t length = strlen(word);
    for (const char *at = function; length != 0 && (at = strstr(at, word)) != NULL; at++) {
        /* It must not stand among the parameters, or a template's arguments. */
        int depth = 0;
        for (const char *before = function; before < at; before++)
            depth += (strchr("(<", *before) != NULL) - (strchr(")>", *before) != NULL);
        bool starts = at == function || at[-1] == ':' || at[-1] == ' ';
        if (depth == 0 && starts && strchr("(<[", at[length]) != NULL)
            return true;
    }
    return false;
}
