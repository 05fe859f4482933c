/* The time of single calls when threads outnumber CPUs, so that one is often preempted in the
 * middle of a call. Every figure includes one reading of the clock. */
#include <stdatomic.h>

#include "bench/workloads/catalog.h"

enum {
    BURSTS = 120,
    BURST_LARGEST = 1024,
    SIZE_DOUBLINGS = 8, /* 16 bytes to 4 KiB */
    EXCHANGE_SLOTS = 4096,
    EXCHANGE_ONE_IN = 4,
    STEP_BITS = 5, /* 32 buckets per doubling: a figure is within about 3% */
    STEPS = 1 << STEP_BITS,
    BUCKETS = 64 * STEPS,
};

typedef struct {
    uint64_t counts[BUCKETS];
    uint64_t worst;
} histogram;

typedef struct {
    histogram *histograms; /* one per thread */
    _Atomic(void *) *exchange;
} latency_tables;

static void record(histogram *self, uint64_t ns)
{
    unsigned shift = 63 - (unsigned)__builtin_clzll(ns | STEPS) - STEP_BITS;
    self->counts[(size_t)shift * STEPS + (ns >> shift)]++;
    if (ns > self->worst)
        self->worst = ns;
}

/* The least time that falls in the bucket. */
static uint64_t bucket_ns(size_t bucket)
{
    size_t shift = bucket < STEPS ? 0 : bucket / STEPS - 1;
    return (bucket - shift * STEPS) << shift;
}

static uint64_t percentile(const histogram *self, uint64_t total, double fraction)
{
    uint64_t seen = 0;
    for (size_t bucket = 0; bucket < BUCKETS; bucket++) {
        seen += self->counts[bucket];
        if ((double)seen >= (double)total * fraction)
            return bucket_ns(bucket);
    }
    return self->worst;
}

static void *timed_malloc(histogram *times, size_t size)
{
    uint64_t started = now_ns();
    void *block = malloc(size);
    record(times, now_ns() - started);
    if (block == NULL)
        fail_out_of_memory(size);
    touch_pages(block, 0, size);
    return block;
}

static void timed_free(histogram *times, void *block)
{
    uint64_t started = now_ns();
    free(block);
    record(times, now_ns() - started);
}

/* Allocates a burst and frees it, after swapping some of its blocks for other threads'. */
static uint64_t latency_worker(worker *self)
{
    const latency_tables *tables = self->shared;
    histogram *times = &tables->histograms[self->index];
    void *blocks[BURST_LARGEST];
    uint64_t calls = 0;
    for (size_t burst = scaled(self->run, BURSTS); burst > 0; burst--) {
        size_t count = random_between(&self->random, 1, BURST_LARGEST);
        for (size_t i = 0; i < count; i++)
            blocks[i] = timed_malloc(times, random_magnitude(&self->random, 16, SIZE_DOUBLINGS));
        for (size_t i = 0; i < count; i += EXCHANGE_ONE_IN) {
            size_t slot = random_below(&self->random, EXCHANGE_SLOTS);
            /* Acquire and release: each block changes owner here. */
            blocks[i] =
                atomic_exchange_explicit(&tables->exchange[slot], blocks[i], memory_order_acq_rel);
        }
        for (size_t i = 0; i < count; i++)
            timed_free(times, blocks[i]);
        calls += 2 * count;
    }
    return calls;
}

static void merge(histogram *into, const histogram *from)
{
    for (size_t bucket = 0; bucket < BUCKETS; bucket++)
        into->counts[bucket] += from->counts[bucket];
    if (from->worst > into->worst)
        into->worst = from->worst;
}

void latency(trial *run)
{
    latency_tables tables = {table_create(run->threads, sizeof *tables.histograms),
                             table_create(EXCHANGE_SLOTS, sizeof *tables.exchange)};
    for (size_t slot = 0; slot < EXCHANGE_SLOTS; slot++)
        atomic_init(&tables.exchange[slot], new_block(LINE_BYTES));
    run_workers(run, latency_worker, &tables);

    histogram *all = &tables.histograms[0];
    for (unsigned i = 1; i < run->threads; i++)
        merge(all, &tables.histograms[i]);
    add_metric(run, "median_ns", (double)percentile(all, run->calls, 0.5));
    add_metric(run, "p999_ns", (double)percentile(all, run->calls, 0.999));
    add_metric(run, "worst_ns", (double)all->worst);

    for (size_t slot = 0; slot < EXCHANGE_SLOTS; slot++)
        free(atomic_load_explicit(&tables.exchange[slot], memory_order_relaxed));
    table_destroy(tables.histograms, run->threads, sizeof *tables.histograms);
    table_destroy((void *)tables.exchange, EXCHANGE_SLOTS, sizeof *tables.exchange);
}
