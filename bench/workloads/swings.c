/* Workloads whose working set swings: each step frees what the next one allocates again. */
#include "bench/workloads/catalog.h"

enum {
    SOLVER_STEPS = 30,
    SOLVER_ARRAYS = 4,
    POOL_FRAMES = 40,
    SCRATCH_BUFFERS = 3,
    COLLECTIONS = 17,
    COLLECTED_OBJECTS = 750000, /* 200 MiB */
    SURVIVORS = 2000,
    MEDIUM_ROUNDS = 1000,
    MEDIUM_BLOCKS = 400,
};

#define ARRAY_BYTES (64 * MIB)

static uint64_t temporaries_worker(worker *self)
{
    size_t steps = scaled(self->run, SOLVER_STEPS);
    void *arrays[SOLVER_ARRAYS];
    for (size_t i = 0; i < SOLVER_ARRAYS; i++)
        arrays[i] = new_resident_block(ARRAY_BYTES);
    for (size_t step = 0; step < steps; step++) {
        void *sum = new_resident_block(ARRAY_BYTES);
        void *product = new_resident_block(ARRAY_BYTES);
        free(sum);
        free(product);
    }
    free_all(arrays, SOLVER_ARRAYS);
    return 2 * (SOLVER_ARRAYS + 2 * steps);
}

void temporaries(trial *run)
{
    run_workers(run, temporaries_worker, NULL);
}

/* The pool's threads move in step, so that all the scratch is live at once and then none is. */
static uint64_t scratch_worker(worker *self)
{
    static const size_t sizes[SCRATCH_BUFFERS] = {8 * MIB, 2 * MIB, 2 * MIB};
    size_t frames = scaled(self->run, POOL_FRAMES);
    void *buffers[SCRATCH_BUFFERS];
    for (size_t frame = 0; frame < frames; frame++) {
        for (size_t i = 0; i < SCRATCH_BUFFERS; i++)
            buffers[i] = new_resident_block(sizes[i]);
        pthread_barrier_wait(self->shared);
        for (size_t i = SCRATCH_BUFFERS; i > 0; i--)
            free(buffers[i - 1]);
        pthread_barrier_wait(self->shared);
    }
    return 2 * frames * SCRATCH_BUFFERS;
}

void pool_scratch(trial *run)
{
    pthread_barrier_t turn;
    pthread_barrier_init(&turn, NULL, run->threads);
    run_workers(run, scratch_worker, &turn);
    pthread_barrier_destroy(&turn);
}

/* The survivors of each collection stay to the end, and pin their pages. */
static uint64_t collector_worker(worker *self)
{
    size_t collections = scaled(self->run, COLLECTIONS);
    size_t slots = COLLECTED_OBJECTS + collections * SURVIVORS;
    void **objects = table_create(slots, sizeof *objects);
    size_t old = 0;
    for (size_t cycle = 0; cycle < collections; cycle++) {
        void **young = objects + old;
        for (size_t i = 0; i < COLLECTED_OBJECTS; i++)
            young[i] = new_block(32 + i % 32 * 16);
        free_all(young, COLLECTED_OBJECTS - SURVIVORS);
        for (size_t i = COLLECTED_OBJECTS - SURVIVORS; i < COLLECTED_OBJECTS; i++)
            objects[old++] = young[i];
    }
    free_all(objects, old);
    table_destroy(objects, slots, sizeof *objects);
    return 2 * collections * COLLECTED_OBJECTS;
}

void collector(trial *run)
{
    run_workers(run, collector_worker, NULL);
}

static uint64_t medium_worker(worker *self)
{
    size_t rounds = scaled(self->run, MEDIUM_ROUNDS);
    void *blocks[MEDIUM_BLOCKS];
    for (size_t round = 0; round < rounds; round++) {
        for (size_t i = 0; i < MEDIUM_BLOCKS; i++)
            blocks[i] = new_block(random_between(&self->random, 20000, 220000));
        free_all(blocks, MEDIUM_BLOCKS);
    }
    return 2 * rounds * MEDIUM_BLOCKS;
}

void medium_blocks(trial *run)
{
    run_workers(run, medium_worker, NULL);
}
