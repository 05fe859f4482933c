/* Where the counts of a heap lie. The beacon points here. */
#pragma once

#include "arenas/base/ledger.h"
#include "arenas/blocks/arena_table.h"
#include "src/beacon/beacon.h"
#include "src/cache/cache.h"
#include "src/options/options.h"
#include "src/report/subject.h"

/* Tells apart builds of one version whose records differ. It is the same in the baseline. */
#define ROOTS_MIX(hash, value) ((hash)*UINT64_C(1021) + (value))
#define ROOTS_MIX_4(hash, a, b, c, d) ROOTS_MIX(ROOTS_MIX(ROOTS_MIX(ROOTS_MIX(hash, a), b), c), d)
#define ROOTS_SHAPE                                                                            \
    ROOTS_MIX_4(ROOTS_MIX_4(ROOTS_MIX_4(0, sizeof(heap_roots), sizeof(beacon), sizeof(cache),  \
                                        sizeof(region)),                                       \
                            offsetof(arena, large_bytes), offsetof(arena, classes),            \
                            offsetof(arena_class, buried), offsetof(memory_ledger, metadata)), \
                sizeof(page_heap), sizeof(descriptor), sizeof(topology), OPTION_COUNT)

struct heap_roots {
    uint64_t shape;
    uint32_t class_count;
    const class_shape *class_shapes;
    memory_ledger *ledger;
    arena *boot_arena;
    _Atomic(arena *) *arena_table;
    page_heap *boot_heap;
    _Atomic(cache *) *newest_cache;
    page_map_root *page_map;
    _Atomic(char *) *metadata_segments;
    counter *secret_allocated, *secret_hidden, *secret_locked;
    const char *aside_reason;

    /* Start-up sets these, and only another process reads them. */
    const topology *layout;
    const void *settings;
    const char *stats_file, *profile_file;
};

extern heap_roots own_roots;
