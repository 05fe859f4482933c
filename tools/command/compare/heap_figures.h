/* The figures of a process's report from which `tune` takes its candidates. They go by the report's
 * keys, so they read the same inside the process, where the probe asks at exit, and outside it. */
#pragma once

#include <stdint.h>
#include <stdio.h>

/* If this variable names a file, the probe appends a heap_figures to it at each exit. */
#define PROBE_FIGURES_VARIABLE "COMPARE_PROBE_FIGURES"

typedef enum {
    FIGURE_PEAK, /* sizes, up to FIGURE_CACHED, and then counts */
    FIGURE_PURGED,
    FIGURE_REFAULTED,
    FIGURE_PURGEABLE,
    FIGURE_CACHED,
    FIGURE_CACHE_MAX_HITS,
    FIGURE_CACHE_TOTAL_HITS,
    FIGURE_CACHES_PARKED,
    FIGURE_POOL_OVERFLOWS,
    FIGURE_NODES,
    FIGURE_ARENAS,
    KEYED_FIGURES,
    FIGURE_REMOTE_FREES = KEYED_FIGURES, /* of all arenas */
    FIGURE_ARENAS_USED,
    FIGURE_COUNT
} heap_figure;

typedef struct {
    uint64_t of[FIGURE_COUNT];
} heap_figures;

typedef int stat_getter(const char *key, uint64_t *value); /* as nodalloc_get_stat */

static inline uint64_t heap_figure_of_arena(stat_getter *get, uint64_t arena, const char *name)
{
    char key[sizeof "arenas.18446744073709551615.remote_frees"];
    uint64_t value = 0;
    snprintf(key, sizeof key, "arenas.%llu.%s", (unsigned long long)arena, name);
    get(key, &value);
    return value;
}

static inline heap_figures heap_figures_read(stat_getter *get)
{
    static const char *const keys[KEYED_FIGURES] = {
        [FIGURE_PEAK] = "memory.peak_committed",
        [FIGURE_PURGED] = "memory.purged",
        [FIGURE_REFAULTED] = "memory.refaulted",
        [FIGURE_PURGEABLE] = "memory.purgeable",
        [FIGURE_CACHED] = "memory.cached",
        [FIGURE_CACHE_MAX_HITS] = "limit_hits.cache_max",
        [FIGURE_CACHE_TOTAL_HITS] = "limit_hits.cache_total",
        [FIGURE_CACHES_PARKED] = "cache_pool.parked",
        [FIGURE_POOL_OVERFLOWS] = "cache_pool.overflows",
        [FIGURE_NODES] = "nodes.count",
        [FIGURE_ARENAS] = "arenas.count",
    };
    heap_figures self = {0};
    for (heap_figure each = 0; each < KEYED_FIGURES; each++)
        get(keys[each], &self.of[each]);
    for (uint64_t arena = 0; arena < self.of[FIGURE_ARENAS]; arena++) {
        self.of[FIGURE_REMOTE_FREES] += heap_figure_of_arena(get, arena, "remote_frees");
        self.of[FIGURE_ARENAS_USED] += heap_figure_of_arena(get, arena, "fills") > 0;
    }
    return self;
}
