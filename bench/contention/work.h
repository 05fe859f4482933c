/* Kinds of work, each in turns that a thread takes alone. No block is touched. */
#pragma once

#include <stdint.h>

enum { CALLS_PER_TURN = 1000, LIVE_BLOCKS = CALLS_PER_TURN / 2 };

typedef struct worker {
    uint32_t cpu;
    uint64_t random;
    struct worker *partner; /* half the machine away; its partner is this one */
    void *blocks[LIVE_BLOCKS];
} worker;

typedef struct {
    const char *name;
    void (*take_turn)(worker *self); /* makes CALLS_PER_TURN calls of malloc and free */
} work_kind;

/* NULL if there is none. */
const work_kind *work_named(const char *name);
