/* The three benchmarks of section 4 of Leite and Rocha's paper. Scale 1 is the paper's size. */
#include "bench/workloads/catalog.h"

enum {
    SMALL_BLOCK = 16,
    SCALABILITY_BLOCKS = 10000000,
    THREADTEST_BATCHES = 100,
    THREADTEST_BLOCKS = 100000,
    LARSON_SLOTS = 1000,
    LARSON_REQUESTS = 10000000,
    LARSON_LARGEST = 128,
    /* The paper does not say how many threads take their turn at a slice. */
    LARSON_GENERATIONS = 3,
};

/* The blocks form a queue: a table of ten million pointers would add half to their memory. */
static uint64_t scalability_worker(worker *self)
{
    size_t count = scaled(self->run, SCALABILITY_BLOCKS);
    void *first = NULL;
    void **link = &first;
    for (size_t i = 0; i < count; i++) {
        *link = new_block(SMALL_BLOCK);
        link = *link;
    }
    *link = NULL;
    while (first != NULL) {
        void *next = *(void **)first;
        free(first);
        first = next;
    }
    return 2 * count;
}

void linux_scalability(trial *run)
{
    run_workers(run, scalability_worker, NULL);
}

static uint64_t threadtest_worker(worker *self)
{
    size_t batches = scaled(self->run, THREADTEST_BATCHES);
    void **blocks = table_create(THREADTEST_BLOCKS, sizeof *blocks);
    for (size_t batch = 0; batch < batches; batch++) {
        for (size_t i = 0; i < THREADTEST_BLOCKS; i++)
            blocks[i] = new_block(SMALL_BLOCK);
        free_all(blocks, THREADTEST_BLOCKS);
    }
    table_destroy(blocks, THREADTEST_BLOCKS, sizeof *blocks);
    return 2 * batches * THREADTEST_BLOCKS;
}

void threadtest(trial *run)
{
    run_workers(run, threadtest_worker, NULL);
}

typedef struct {
    void *slots[LARSON_SLOTS];
    size_t requests;
    uint64_t random;
} larson_slice;

static void *larson_generation(void *argument)
{
    larson_slice *slice = argument;
    uint64_t random = slice->random;
    for (size_t left = slice->requests; left > 0; left--) {
        void **slot = &slice->slots[random_below(&random, LARSON_SLOTS)];
        if (*slot != NULL)
            free(*slot);
        *slot = new_block(random_between(&random, SMALL_BLOCK, LARSON_LARGEST));
    }
    slice->random = random;
    return NULL;
}

/* Sleeps while one thread after another works on its slice. */
static uint64_t larson_worker(worker *self)
{
    larson_slice slice = {.requests = scaled(self->run, LARSON_REQUESTS), .random = self->random};
    for (unsigned i = 0; i < LARSON_GENERATIONS; i++)
        join_thread(start_thread(larson_generation, &slice));
    free_all(slice.slots, LARSON_SLOTS);
    return 2 * slice.requests * LARSON_GENERATIONS;
}

void larson(trial *run)
{
    run_workers(run, larson_worker, NULL);
}
