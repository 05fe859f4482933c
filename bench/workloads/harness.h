/* What all workloads share: their settings and results, threads, clocks and random numbers.
 *
 * The harness keeps its own tables in mapped pages, so that the allocator under test serves
 * the workload's blocks and nothing else. Any failure ends the process with a message. */
#ifndef NODALLOC_BENCH_HARNESS_H
#define NODALLOC_BENCH_HARNESS_H

#include <pthread.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)

enum { LINE_BYTES = 64, PAGE_BYTES = 4096, MAX_METRICS = 4 };

typedef struct {
    const char *name;
    double value;
} metric;

/* One run of one workload. Only the main thread writes it. */
typedef struct {
    unsigned threads;
    double scale;
    size_t largest; /* the largest block, where one function serves a sweep of sizes */

    double seconds;
    uint64_t calls; /* of malloc, realloc and free */
    metric metrics[MAX_METRICS];
    size_t metric_count;
} trial;

typedef struct {
    const trial *run;
    void *shared;
    unsigned index;
    uint64_t random; /* a fixed seed: every allocator sees the same requests */
} worker;

/* Returns how many calls it made. */
typedef uint64_t worker_body(worker *self);

/* Releases run->threads workers together, and adds their calls and the time from the first
 * one's start to the last one's end to the run. */
void run_workers(trial *run, worker_body *body, void *shared);

void add_metric(trial *run, const char *name, double value);

/* `count` times the run's scale, and at least 1. */
size_t scaled(const trial *run, size_t count);

pthread_t start_thread(void *(*body)(void *), void *argument);
void join_thread(pthread_t thread);

/* Zeroed, resident and not from malloc. */
void *table_create(size_t count, size_t entry_size);
void table_destroy(void *table, size_t count, size_t entry_size);

uint64_t now_ns(void);
unsigned usable_cpus(void);
size_t resident_bytes(void);
size_t peak_resident_bytes(void);
size_t page_faults(void);

/* The file that defines malloc. The loader only warns about a library that it cannot preload. */
const char *malloc_provider(void);

_Noreturn void fail(const char *what, int error);

/* Uniform in [0, bound). A linear congruential generator costs two multiplications, and only
 * its high bits, which are the good ones, are used. */
static inline size_t random_below(uint64_t *state, size_t bound)
{
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return (size_t)(((*state >> 32) * bound) >> 32);
}

static inline size_t random_between(uint64_t *state, size_t low, size_t high)
{
    return low + random_below(state, high - low + 1);
}

/* From `low` up to `low << doublings`, with each doubling equally likely. */
static inline size_t random_magnitude(uint64_t *state, size_t low, unsigned doublings)
{
    size_t base = low << random_below(state, doublings);
    return base + random_below(state, base);
}

_Noreturn void fail_out_of_memory(size_t size);

/* A block whose first and last bytes have been written. */
static inline void *new_block(size_t size)
{
    char *block = malloc(size);
    if (block == NULL)
        fail_out_of_memory(size);
    volatile char *bytes = block;
    bytes[0] = 1;
    bytes[size - 1] = 1;
    return block;
}

static inline void touch_pages(void *block, size_t from, size_t to)
{
    volatile char *bytes = block;
    for (size_t offset = from; offset < to; offset += PAGE_BYTES)
        bytes[offset] = 1;
}

/* A block with every page resident. */
static inline void *new_resident_block(size_t size)
{
    void *block = new_block(size);
    touch_pages(block, PAGE_BYTES, size);
    return block;
}

static inline void free_all(void **blocks, size_t count)
{
    for (size_t i = 0; i < count; i++)
        free(blocks[i]);
}

#endif
