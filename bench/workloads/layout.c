/* Workloads whose time depends on where the blocks lie more than on the calls. */
#include "bench/workloads/catalog.h"

enum {
    SHARING_BLOCKS = 16,
    SHARING_SIZE = 16,
    SHARING_ROUNDS = 200000,
    SHARING_WRITES = 50,
    LOCALITY_SLOTS = 400000,
    LOCALITY_NODES = 200000,
    LOCALITY_WALKS = 15,
    NODE_SMALLEST = 32,
    NODE_LARGEST = 96,
};

/* Replaces each of the thread's blocks, writes them all many times, and starts again. */
static uint64_t replace_and_write(const trial *run, void **blocks)
{
    size_t rounds = scaled(run, SHARING_ROUNDS);
    for (size_t round = 0; round < rounds; round++) {
        for (size_t i = 0; i < SHARING_BLOCKS; i++) {
            free(blocks[i]);
            blocks[i] = new_block(SHARING_SIZE);
        }
        for (size_t write = 0; write < SHARING_WRITES; write++) {
            for (size_t i = 0; i < SHARING_BLOCKS; i++)
                *(volatile unsigned char *)blocks[i] += 1;
        }
    }
    free_all(blocks, SHARING_BLOCKS);
    return 2 * (rounds + 1) * SHARING_BLOCKS;
}

/* The threads allocate in step: one heap that served them in order would interleave them. */
static uint64_t active_worker(worker *self)
{
    void *blocks[SHARING_BLOCKS];
    for (size_t i = 0; i < SHARING_BLOCKS; i++) {
        blocks[i] = new_block(SHARING_SIZE);
        pthread_barrier_wait(self->shared);
    }
    return replace_and_write(self->run, blocks);
}

void active_false_sharing(trial *run)
{
    pthread_barrier_t step;
    pthread_barrier_init(&step, NULL, run->threads);
    run_workers(run, active_worker, &step);
    pthread_barrier_destroy(&step);
}

static uint64_t passive_worker(worker *self)
{
    void **deck = self->shared;
    void *blocks[SHARING_BLOCKS];
    for (size_t i = 0; i < SHARING_BLOCKS; i++)
        blocks[i] = deck[i * self->run->threads + self->index];
    return replace_and_write(self->run, blocks);
}

void passive_false_sharing(trial *run)
{
    size_t count = (size_t)run->threads * SHARING_BLOCKS;
    void **deck = table_create(count, sizeof *deck);
    for (size_t i = 0; i < count; i++)
        deck[i] = new_block(SHARING_SIZE);
    run_workers(run, passive_worker, deck);
    table_destroy(deck, count, sizeof *deck);
}

typedef struct list_node {
    struct list_node *next;
    size_t visits;
} list_node;

static void *new_node_sized_block(uint64_t *random)
{
    return new_block(random_between(random, NODE_SMALLEST, NODE_LARGEST));
}

/* Leaves a heap in which most blocks were freed, in random order, between those that live on. */
static uint64_t churn(void **slots, size_t count, uint64_t *random)
{
    for (size_t i = 0; i < count; i++)
        slots[i] = new_node_sized_block(random);
    for (size_t i = 0; i < count; i++) {
        void **slot = &slots[random_below(random, count)];
        free(*slot);
        *slot = new_node_sized_block(random);
    }
    for (size_t i = 0; i < count; i++) {
        void **slot = &slots[random_below(random, count)];
        free(*slot);
        *slot = NULL;
    }
    return 5 * count;
}

static uint64_t locality_worker(worker *self)
{
    size_t count = scaled(self->run, LOCALITY_SLOTS);
    size_t nodes = scaled(self->run, LOCALITY_NODES);
    void **slots = table_create(count, sizeof *slots);
    uint64_t calls = churn(slots, count, &self->random);

    list_node *list = NULL;
    for (size_t i = 0; i < nodes; i++) {
        list_node *node = new_node_sized_block(&self->random);
        *node = (list_node){.next = list};
        list = node;
    }
    for (size_t walk = 0; walk < LOCALITY_WALKS; walk++) {
        for (volatile list_node *node = list; node != NULL; node = node->next)
            node->visits++;
    }

    while (list != NULL) {
        list_node *next = list->next;
        free(list);
        list = next;
    }
    free_all(slots, count);
    table_destroy(slots, count, sizeof *slots);
    return calls + 2 * nodes + count;
}

void locality(trial *run)
{
    run_workers(run, locality_worker, NULL);
}
