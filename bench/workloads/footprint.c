/* Probes of memory use, as the kernel counts it. bench/footprint reads their metrics. */
#include <malloc.h>
#include <math.h>

#include "bench/workloads/catalog.h"

enum {
    IDLE_THREADS = 1000,
    IDLE_BLOCKS = 64,
    IDLE_KEPT = 8,
    IDLE_DOUBLINGS = 6, /* 16 bytes to 1 KiB */
    HEAP_BLOCKS_PER_GIB = 20000,
    HEAP_DOUBLINGS = 15, /* 16 bytes to 512 KiB, and 51 KiB on average */
    HEAP_ACTIVE_SLOTS = 2000,
    HEAP_REPLACEMENTS = 1000000,
    HEAP_PASSES = 5,
    SOAK_SLOTS = 20000,
    SOAK_DOUBLINGS = 12, /* 16 bytes to 64 KiB */
    SOAK_REPLACEMENTS = 20000,
    SOAK_PERIODS = 10,
};

typedef struct {
    pthread_barrier_t step;
    size_t resident_before, resident_after;
} idle_state;

/* Holds every thread still while the first one reads the resident size. */
static void measure_together(const worker *self, size_t *resident)
{
    idle_state *state = self->shared;
    pthread_barrier_wait(&state->step);
    if (self->index == 0)
        *resident = resident_bytes();
    pthread_barrier_wait(&state->step);
}

static uint64_t idle_worker(worker *self)
{
    idle_state *state = self->shared;
    void *blocks[IDLE_BLOCKS];
    measure_together(self, &state->resident_before);
    for (size_t i = 0; i < IDLE_BLOCKS; i++)
        blocks[i] = new_block(random_magnitude(&self->random, 16, IDLE_DOUBLINGS));
    free_all(blocks + IDLE_KEPT, IDLE_BLOCKS - IDLE_KEPT);
    measure_together(self, &state->resident_after);
    free_all(blocks, IDLE_KEPT);
    return 2 * (uint64_t)IDLE_BLOCKS;
}

void idle_threads(trial *run)
{
    run->threads = (unsigned)scaled(run, IDLE_THREADS);
    idle_state state = {.resident_before = 0};
    pthread_barrier_init(&state.step, NULL, run->threads);
    run_workers(run, idle_worker, &state);
    pthread_barrier_destroy(&state.step);
    double growth = (double)state.resident_after - (double)state.resident_before;
    add_metric(run, "bytes_per_thread", growth / run->threads);
}

typedef struct {
    void **slots;
    size_t count;
} heap_table;

/* Fills the heap with resident blocks. Returns what it takes beyond their usable size, as a
 * fraction of that: metadata, and any other memory that the allocator holds unused. */
static double fill_heap(const heap_table *heap, uint64_t *random)
{
    size_t before = resident_bytes();
    size_t usable = 0;
    for (size_t i = 0; i < heap->count; i++) {
        heap->slots[i] = new_block(random_magnitude(random, 16, HEAP_DOUBLINGS));
        size_t size = malloc_usable_size(heap->slots[i]);
        touch_pages(heap->slots[i], 0, size);
        touch_pages(heap->slots[i], size - 1, size);
        usable += size;
    }
    return ((double)resident_bytes() - (double)before) / (double)usable - 1;
}

/* The active set is the same size in any heap, so the program's own cache misses are too. */
static uint64_t fragmented_worker(worker *self)
{
    void *slots[HEAP_ACTIVE_SLOTS] = {NULL};
    size_t count = self->run->scale < 1 ? scaled(self->run, HEAP_REPLACEMENTS) : HEAP_REPLACEMENTS;
    for (size_t i = 0; i < count; i++) {
        void **slot = &slots[random_below(&self->random, HEAP_ACTIVE_SLOTS)];
        free(*slot);
        *slot = new_block(random_magnitude(&self->random, 16, HEAP_DOUBLINGS));
    }
    free_all(slots, HEAP_ACTIVE_SLOTS);
    return 2 * count + HEAP_ACTIVE_SLOTS;
}

/* The fastest pass: the first pays for the one-off work that so many frees leave behind, and any
 * may be disturbed. */
static double fastest_pass_ns_per_call(trial *run)
{
    double fastest = INFINITY;
    for (unsigned i = 0; i < HEAP_PASSES; i++) {
        trial pass = {.threads = run->threads, .scale = run->scale};
        run_workers(&pass, fragmented_worker, NULL);
        double ns = pass.seconds * 1e9 * pass.threads / (double)pass.calls;
        fastest = ns < fastest ? ns : fastest;
        run->seconds += pass.seconds;
        run->calls += pass.calls;
    }
    return fastest;
}

void fragmented_heap(trial *run)
{
    heap_table heap = {.count = scaled(run, HEAP_BLOCKS_PER_GIB)};
    heap.slots = table_create(heap.count, sizeof *heap.slots);
    uint64_t random = 1;
    add_metric(run, "overhead", fill_heap(&heap, &random));
    for (size_t i = 0; i < heap.count; i++) {
        if (random_below(&random, 2) == 0) {
            free(heap.slots[i]);
            heap.slots[i] = NULL;
        }
    }
    add_metric(run, "ns_per_call", fastest_pass_ns_per_call(run));
    free_all(heap.slots, heap.count);
    table_destroy(heap.slots, heap.count, sizeof *heap.slots);
}

typedef struct {
    void *slots[SOAK_SLOTS];
    uint64_t random;
} soak_slice;

static uint64_t soak_worker(worker *self)
{
    soak_slice *slice = (soak_slice *)self->shared + self->index;
    uint64_t random = slice->random + self->random;
    for (size_t i = 0; i < SOAK_REPLACEMENTS; i++) {
        void **slot = &slice->slots[random_below(&random, SOAK_SLOTS)];
        free(*slot);
        *slot = new_resident_block(random_magnitude(&random, 16, SOAK_DOUBLINGS));
    }
    slice->random = random;
    return 2 * (uint64_t)SOAK_REPLACEMENTS;
}

/* Runs one generation of threads after another. Returns the highest resident size between them. */
static size_t soak_period(trial *run, soak_slice *slices)
{
    uint64_t end = now_ns() + (uint64_t)(run->scale * 60e9 / SOAK_PERIODS);
    size_t highest = 0;
    do {
        run_workers(run, soak_worker, slices);
        size_t resident = resident_bytes();
        highest = resident > highest ? resident : highest;
    } while (now_ns() < end);
    return highest;
}

void soak(trial *run)
{
    soak_slice *slices = table_create(run->threads, sizeof *slices);
    size_t first = soak_period(run, slices);
    size_t highest = 0;
    size_t last = 0;
    for (unsigned period = 1; period < SOAK_PERIODS; period++) {
        last = soak_period(run, slices);
        highest = last > highest ? last : highest;
    }
    add_metric(run, "first_tenth_bytes", (double)first);
    add_metric(run, "highest_later_bytes", (double)highest);
    add_metric(run, "last_tenth_bytes", (double)last);
    for (unsigned i = 0; i < run->threads; i++)
        free_all(slices[i].slots, SOAK_SLOTS);
    table_destroy(slices, run->threads, sizeof *slices);
}
