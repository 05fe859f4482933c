/* The table of options, and their values as text. Pure: it keeps no state and never allocates. */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "topology/topology.h"

/* Every value but a path is one number. Switches are 0 or 1, and sizes are bytes. */
typedef enum {
    OPTION_ARENAS,            /* read it with options_topology_request */
    OPTION_NUMA,              /* a numa_mode */
    OPTION_CACHE_MAX,         /* size */
    OPTION_CACHE_TOTAL,       /* size */
    OPTION_CACHE_ADAPTIVE,    /* switch */
    OPTION_CACHE_POOL,        /* count */
    OPTION_PURGE_DELAY,       /* milliseconds, DELAY_AUTO or DELAY_NEVER */
    OPTION_BACKGROUND_THREAD, /* switch */
    OPTION_HUGE_PAGES,        /* a huge_mode */
    OPTION_MEMORY_LIMIT,      /* size; 0 is none */
    OPTION_CHECK,             /* switch */
    OPTION_STATS,             /* a stats_format */
    OPTION_STATS_FILE,        /* see option_values.stats_file */
    OPTION_VERBOSE,           /* switch */
    OPTION_COUNT
} option_id;

typedef enum { STATS_OFF, STATS_TEXT, STATS_JSON } stats_format;

typedef struct {
    uint64_t value[OPTION_COUNT];
    bool given[OPTION_COUNT]; /* the user set it, to something valid */
    char stats_file[PATH_MAX];
} option_values;
