/* The names that mallctl answers, and their translation to and from a MIB: jemalloc's array of
 * numbers, one for each part of a name. A part that is a number stands for itself, and a word for
 * its hash. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* What a name reads, changes or does. `detail` is a figure where that is said, and else a value. */
typedef enum {
    CONTROL_FIXED, /* reads `detail`; a write, if allowed, changes nothing */
    CONTROL_BYTES, /* a figure */
    CONTROL_PAGES, /* a figure, in the kernel's pages */
    CONTROL_VERSION,
    CONTROL_EPOCH,
    CONTROL_PAGE_SIZE,
    CONTROL_BACKGROUND_THREAD,
    CONTROL_DECAY,
    CONTROL_PURGE,
    CONTROL_PURGE_IF_DUE,
    CONTROL_FLUSH,
    CONTROL_THREADS,
    CONTROL_ARENA_COUNT,
    CONTROL_NEW_ARENA,
    CONTROL_END_ARENA,
    CONTROL_THREAD_ARENA,
    CONTROL_HOOKS,
    CONTROL_JEMALLOCS, /* only jemalloc can answer, for an arena that has extent hooks */
    CONTROL_NEW_CACHE,
    CONTROL_CLASS_COUNT,
    CONTROL_CLASS_SIZE,
    CONTROL_CLASS_BLOCKS,
    CONTROL_CLASS_SUPERBLOCK_BYTES,
    CONTROL_CLASS_IN_USE,
    CONTROL_CLASS_SUPERBLOCKS,
} control_kind;

enum { CONTROL_READS = 1, CONTROL_WRITES = 2 };

typedef struct {
    char name[sizeof "stats.arenas.A.bins.C.curslabs....."]; /* A is an arena, and C a size class */
    uint8_t access;                                          /* 0 for an action */
    uint8_t size;                                            /* of its value */
    uint8_t kind;
    uint8_t detail;
} control;

enum {
    LONGEST_MIB = 6,
    ALL_ARENAS = 4096, /* MALLCTL_ARENAS_ALL, which is also the arena of a name that has none */
};

typedef struct {
    const control *row; /* NULL if there is no such name */
    size_t arena, class;
} control_match;

/* Returns how many parts there are, or 0 if no known name starts with them. */
size_t control_name_to_mib(const char *name, size_t mib[LONGEST_MIB]);

control_match control_find(const size_t *mib, size_t length);
