#include "src/profile/profile.h"

#include "arenas/base/metadata.h"
#include "arenas/base/system.h"
#include "arenas/blocks/size_class.h"
#include "src/beacon/beacon.h"
#include "src/options/settings.h"
#include "src/profile/stacks.h"
#include "src/profile/triggers.h"

/* A small block takes a whole unit while it is a sample. At the usual interval that is 3% of the
 * heap, and a shorter one may add this many: 64 MiB. */
enum { MOST_CLOSE_SAMPLES = 4096 };

profile_state profiler = {.largest_unseen = LARGEST_CLASS_BYTES};

void profile_apply_option(void)
{
    /* Threads that change the option at once may mix their stores. So each looks at both again,
     * and the last to store sees what all have left. */
    for (;;) {
        size_t interval = setting(OPTION_PROFILE);
        size_t unseen = interval != 0 ? 0 : LARGEST_CLASS_BYTES;
        if (shared_load(&profiler.interval, seq_cst) == interval &&
            shared_load(&profiler.largest_unseen, seq_cst) == unseen)
            return;
        if (interval != 0)
            feature_turn_on(MAY_SAMPLE);
        __atomic_store_n(&process_beacon.profile, &profiler, __ATOMIC_RELAXED);
        shared_store(&profiler.largest_unseen, unseen, seq_cst);
        shared_store(&profiler.interval, interval, seq_cst);
    }
}

/* Acquire and release, here and for the segments: a table is set up before it is used. */
static profile_tables *present_tables(void)
{
    return (profile_tables *)shared_load(&profiler.table, acquire);
}

static profile_tables *ensure_tables(void)
{
    profile_tables *present = present_tables();
    if (present != NULL)
        return present;
    size_t size = round_up(sizeof *present, system_page_size());
    profile_tables *created = system_map_table(size);
    if (created == NULL)
        return NULL;
    stacks_start(&created->records);
    record_table *none = NULL;
    if (!shared_cas(&profiler.table, &none, &created->records, acq_rel, acquire))
        system_unmap_unused(created, size);
    return present_tables();
}

static live_sample *sample_of(profile_tables *tables, uint32_t id, bool create)
{
    _Atomic(void *) *slot = &tables->segments[id / SEGMENT_LINES];
    void *segment = shared_load(slot, acquire);
    if (segment == NULL && create) {
        size_t size = SEGMENT_LINES * sizeof(live_sample);
        void *created = system_map_table(size);
        if (created == NULL || shared_cas(slot, &segment, created, acq_rel, acquire))
            segment = created;
        else
            system_unmap_unused(created, size);
    }
    return segment != NULL ? (live_sample *)segment + id % SEGMENT_LINES : NULL;
}

size_t profile_weigh(sampler *own, size_t size, size_t times)
{
    size_t interval = profile_interval();
    if (interval == 0)
        return 0;
    triggers_tick(); /* every heartbeat of malloc's comes by here */
    profile_tables *tables = interval < USUAL_PROFILE_INTERVAL ? present_tables() : NULL;
    bool is_crowded = tables != NULL && relaxed_load(&tables->class_samples) >= MOST_CLOSE_SAMPLES;
    return sampler_count(own, larger(size, 1), times, interval,
                         is_crowded ? USUAL_PROFILE_INTERVAL : interval);
}

static counter *totals_of(const live_sample *self)
{
    return record_totals(record_at(&present_tables()->records, self->stack));
}

void profile_add(uint32_t descriptor_id, size_t size, size_t class_bytes, size_t weight)
{
    profile_tables *tables = ensure_tables();
    live_sample *self = tables != NULL ? sample_of(tables, descriptor_id, true) : NULL;
    if (self == NULL)
        return;
    size = larger(size, 1);
    *self = (live_sample){.stack = stacks_capture(&tables->records),
                          .class_bytes = (uint32_t)class_bytes,
                          .blocks = (weight * BLOCK_PARTS + size / 2) / size,
                          .bytes = weight};
    counter *totals = totals_of(self);
    counter_add(&totals[EVER_BLOCKS], self->blocks);
    counter_add(&totals[EVER_BYTES], self->bytes);
    counter_add(&totals[LIVE_BLOCKS], self->blocks);
    counter_add(&totals[LIVE_BYTES], self->bytes);
    if (class_bytes != 0)
        counter_add(&tables->class_samples, 1);
    triggers_note_change((int64_t)weight);
}

live_sample *profile_find(uint32_t descriptor_id)
{
    profile_tables *tables = present_tables();
    live_sample *found = tables != NULL ? sample_of(tables, descriptor_id, false) : NULL;
    return found != NULL && found->stack != 0 ? found : NULL;
}

void profile_resize(live_sample *self, size_t size)
{
    uint64_t bytes = self->blocks * size / BLOCK_PARTS;
    uint64_t change = bytes - self->bytes;
    counter_add(&totals_of(self)[EVER_BYTES], change);
    counter_add(&totals_of(self)[LIVE_BYTES], change);
    self->bytes = bytes;
    triggers_note_change((int64_t)change);
}

void profile_remove(live_sample *self)
{
    counter_subtract(&totals_of(self)[LIVE_BLOCKS], self->blocks);
    counter_subtract(&totals_of(self)[LIVE_BYTES], self->bytes);
    if (self->class_bytes != 0)
        counter_subtract(&present_tables()->class_samples, 1);
    self->stack = 0;
    triggers_note_change(-(int64_t)self->bytes);
}
