/* Workloads in which threads come and go, or pass blocks to each other. */
#include <sched.h>
#include <stdalign.h>
#include <stdatomic.h>

#include "bench/workloads/catalog.h"

enum {
    REQUESTS = 3000,
    REQUEST_BLOCKS = 1000,
    REQUEST_DOUBLINGS = 7, /* 16 bytes to 2 KiB */
    PARCELS = 20000,
    PARCEL_BLOCKS = 256,
    QUEUE_PARCELS = 32,
    MESSAGE_LARGEST = 256,
};

/* Returns one block as its reply, which outlives the thread. */
typedef struct {
    uint64_t random;
    void *reply;
} request;

static void *serve_request(void *argument)
{
    request *self = argument;
    uint64_t random = self->random;
    void *blocks[REQUEST_BLOCKS];
    for (size_t i = 0; i < REQUEST_BLOCKS; i++)
        blocks[i] = new_block(random_magnitude(&random, 16, REQUEST_DOUBLINGS));
    free_all(blocks, REQUEST_BLOCKS - 1);
    *self = (request){random, blocks[REQUEST_BLOCKS - 1]};
    return NULL;
}

static uint64_t churn_worker(worker *self)
{
    size_t count = scaled(self->run, REQUESTS);
    request next = {.random = self->random};
    for (size_t i = 0; i < count; i++) {
        join_thread(start_thread(serve_request, &next));
        free(next.reply);
    }
    return 2 * count * REQUEST_BLOCKS;
}

void thread_churn(trial *run)
{
    run_workers(run, churn_worker, NULL);
}

/* A ring with one writer and one reader. Blocks cross it a parcel at a time, so that the ring
 * costs little beside the allocator. */
typedef struct {
    alignas(2 * LINE_BYTES) atomic_size_t produced;
    alignas(2 * LINE_BYTES) atomic_size_t consumed;
    alignas(2 * LINE_BYTES) void *parcels[QUEUE_PARCELS][PARCEL_BLOCKS];
} queue;

static void produce(queue *ring, size_t parcels, uint64_t random)
{
    for (size_t parcel = 0; parcel < parcels; parcel++) {
        /* Acquire: the consumer has finished reading the parcel that is overwritten next. */
        while (parcel - atomic_load_explicit(&ring->consumed, memory_order_acquire) ==
               QUEUE_PARCELS)
            sched_yield();
        void **blocks = ring->parcels[parcel % QUEUE_PARCELS];
        for (size_t i = 0; i < PARCEL_BLOCKS; i++)
            blocks[i] = new_block(random_between(&random, 16, MESSAGE_LARGEST));
        /* Release: publishes the parcel and its blocks' contents. */
        atomic_store_explicit(&ring->produced, parcel + 1, memory_order_release);
    }
}

static void consume(queue *ring, size_t parcels)
{
    for (size_t parcel = 0; parcel < parcels; parcel++) {
        /* Acquire and release pair with the producer's. */
        while (atomic_load_explicit(&ring->produced, memory_order_acquire) == parcel)
            sched_yield();
        void **blocks = ring->parcels[parcel % QUEUE_PARCELS];
        for (size_t i = 0; i < PARCEL_BLOCKS; i++) {
            (void)*(volatile char *)blocks[i];
            free(blocks[i]);
        }
        atomic_store_explicit(&ring->consumed, parcel + 1, memory_order_release);
    }
}

static uint64_t pair_worker(worker *self)
{
    queue *ring = (queue *)self->shared + self->index / 2;
    size_t parcels = scaled(self->run, PARCELS);
    if (self->index % 2 == 0)
        produce(ring, parcels, self->random);
    else
        consume(ring, parcels);
    return parcels * PARCEL_BLOCKS;
}

void producer_consumer(trial *run)
{
    run->threads += run->threads % 2;
    queue *rings = table_create(run->threads / 2, sizeof *rings);
    run_workers(run, pair_worker, rings);
    table_destroy(rings, run->threads / 2, sizeof *rings);
}
