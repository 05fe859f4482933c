/* The heap profiler's state, and the samples that are live.
 *
 * A sampled block always has pages and a descriptor of its own, so its free takes a slow path
 * without any test on the fast one. Its sample is kept under the descriptor's id, and only the
 * thread that holds the block may touch it. */
#pragma once

#include "arenas/base/build.h"
#include "arenas/base/metadata.h"
#include "arenas/base/numbers.h"
#include "src/profile/records.h"
#include "src/profile/sampler.h"

/* The beacon leads here. */
typedef struct {
    _Atomic size_t interval;       /* OPTION_PROFILE; 0 is off */
    _Atomic(record_table *) table; /* NULL before the first sample */
    /* malloc serves a staggered size from the cache only up to this. */
    _Atomic size_t largest_unseen;
} profile_state;

extern profile_state profiler __attribute__((visibility("hidden")));

typedef struct {
    uint32_t stack;       /* 0 if the block is not sampled */
    uint32_t class_bytes; /* its usable size, if it has pages only because it is sampled */
    uint64_t blocks;      /* that it stands for, in BLOCK_PARTS */
    uint64_t bytes;
} live_sample;

/* What `profiler.table` points into. */
typedef struct {
    record_table records;
    counter class_samples; /* live ones that have class_bytes */
    /* Laid out as the metadata is, with a sample for each line. */
    _Atomic(void *) segments[SEGMENT_LIMIT];
} profile_tables;

/* Called at start-up, and when OPTION_PROFILE has changed. It loads and maps nothing. */
void profile_apply_option(void);

static inline size_t profile_interval(void)
{
    return EXTENDED ? relaxed_load(&profiler.interval) : 0;
}

static inline bool profile_is_on(void)
{
    return unlikely(profile_interval() != 0);
}

/* Whether any block may be a sample, even if sampling has been turned off since. */
static inline bool profile_has_samples(void)
{
    return EXTENDED && unlikely(relaxed_load(&profiler.table) != NULL);
}

/* Counts an allocation `times` over. Returns the bytes that it stands for, or 0 if it is not to be
 * sampled. */
size_t profile_weigh(sampler *own, size_t size, size_t times);

/* Charges the calling thread's stack. Without memory for the tables, it does nothing. */
void profile_add(uint32_t descriptor_id, size_t size, size_t class_bytes, size_t weight);

/* NULL if the block is not sampled. */
live_sample *profile_find(uint32_t descriptor_id);

/* The block has a new size, and stands for as many blocks as before. */
void profile_resize(live_sample *self, size_t size);

void profile_remove(live_sample *self);
