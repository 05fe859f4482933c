/* The ways in which the cases use memory and threads. */
#pragma once

#include "tests/limits/measure.h"

/* What each live thread may hold, whatever the budget. */
#define CACHE_FLOOR (128 * KIB)

typedef struct {
    size_t least, most;
} size_range;

#define SMALL_SIZES ((size_range){16, 512})
#define MEDIUM_SIZES ((size_range){4 * KIB, 512 * KIB})
#define MIXED_SIZES ((size_range){16, 2 * MIB})
#define LARGE_SIZES ((size_range){MIB + 1, 8 * MIB})
#define MAPPED_SIZES ((size_range){33 * MIB, 48 * MIB})

/* The range that SIZES names in the case's environment. */
size_range chosen_sizes(void);

#define EACH_SIZE "SIZES=small|SIZES=medium|SIZES=mixed|SIZES=large"

/* Many blocks. Their table is not on the heap, and is resident from the start. */
typedef struct {
    size_range sizes;
    size_t bytes;
    size_t count, room;
    void **blocks;
    uint64_t random;
} spike;

spike spike_plan(size_range sizes, size_t bytes);

/* These take a spike, and can be a thread's work. Every page of the blocks is written. Blocks that
 * were freed one by one must have been set to NULL. */
void *spike_allocate(void *self);
void *spike_free(void *self);
void *spike_free_shuffled(void *self);

void spike_shuffle(spike *self);

/* Shuffles the blocks. Then each of `threads` new threads frees an equal share, and sleeps. */
void spike_free_among_sleepers(spike *self, size_t threads);

/* Allocates `count` blocks and frees them, `rounds` times over. */
void cycle(size_t size, size_t count, size_t rounds);

/* Each runs `work` in a new thread, and returns when it is done. */
void run_then_end(void *(*work)(void *), void *argument);
void run_then_sleep(void *(*work)(void *), void *argument);

/* Pins the thread to the first or second CPU that the process may use. Skips the case if there is
 * no such CPU. */
void move_to_cpu(unsigned ordinal);

/* Sleeps 10 ms, and makes one call: a small malloc, or the free of it. */
void light_traffic_step(void);
void light_traffic_for(uint64_t duration_ms);
void idle_step(void);

/* Takes steps until `measure` is at most `bound`, and says how long that took. It fails only after
 * many times the steps that it should need. */
void wait_until_at_most(size_t (*measure)(void), size_t bound, void (*step)(void));
