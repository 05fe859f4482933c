/* Workloads of independent threads, which differ in the sizes and lifetimes of their blocks. */
#include "bench/workloads/catalog.h"

enum {
    FAST_PATH_ROUNDS = 3000000,
    FAST_PATH_BLOCKS = 8,
    CACHE_HITS = 1000000,
    CACHE_HIT_SIZE = 64,
    RANDOM_SLOTS = 1000,
    EVICTION_BLOCKS = 2000000,
    EVICTION_LARGEST = 128,
    REALLOC_ROUNDS = 4,
    REALLOC_BUFFERS = 4,
    PHASE_SURVIVOR_ONE_IN = 512,
};

#define PHASE_BYTES (64 * MIB)

static uint64_t fast_path_worker(worker *self)
{
    size_t rounds = scaled(self->run, FAST_PATH_ROUNDS);
    void *blocks[FAST_PATH_BLOCKS];
    for (size_t round = 0; round < rounds; round++) {
        for (size_t i = 0; i < FAST_PATH_BLOCKS; i++)
            blocks[i] = new_block(16 * (i + 1));
        free_all(blocks, FAST_PATH_BLOCKS);
    }
    return 2 * rounds * FAST_PATH_BLOCKS;
}

void fast_path(trial *run)
{
    run_workers(run, fast_path_worker, NULL);
}

static uint64_t cache_hit_worker(worker *self)
{
    size_t pairs = scaled(self->run, CACHE_HITS);
    /* Without a live neighbour, some allocators would retire the page at every free. */
    void *neighbour = new_block(CACHE_HIT_SIZE);
    for (size_t i = 0; i < pairs; i++)
        free(new_block(CACHE_HIT_SIZE));
    free(neighbour);
    return 2 * (pairs + 1);
}

void cache_hit(trial *run)
{
    run_workers(run, cache_hit_worker, NULL);
}

/* Fills `count` slots, replaces random ones, and frees them all. */
static uint64_t replace_at_random(uint64_t random, size_t count, size_t replacements,
                                  size_t largest)
{
    void **slots = table_create(count, sizeof *slots);
    for (size_t i = 0; i < count; i++)
        slots[i] = new_block(random_between(&random, 8, largest));
    for (size_t i = 0; i < replacements; i++) {
        void **slot = &slots[random_below(&random, count)];
        free(*slot);
        *slot = new_block(random_between(&random, 8, largest));
    }
    free_all(slots, count);
    table_destroy(slots, count, sizeof *slots);
    return 2 * (count + replacements);
}

/* Larger blocks cost more each, so there are fewer of them. */
static size_t random_replacements(size_t largest)
{
    if (largest <= 512)
        return 16000000;
    if (largest <= 4 * KIB)
        return 8000000;
    if (largest <= 32 * KIB)
        return 4000000;
    return largest <= 256 * KIB ? 1000000 : 500000;
}

static uint64_t random_worker(worker *self)
{
    size_t largest = self->run->largest;
    size_t replacements = scaled(self->run, random_replacements(largest));
    return replace_at_random(self->random, RANDOM_SLOTS, replacements, largest);
}

void random_sizes(trial *run)
{
    run_workers(run, random_worker, NULL);
}

static uint64_t eviction_worker(worker *self)
{
    size_t count = scaled(self->run, EVICTION_BLOCKS);
    return replace_at_random(self->random, count, count, EVICTION_LARGEST);
}

void eviction(trial *run)
{
    run_workers(run, eviction_worker, NULL);
}

typedef struct {
    void *bytes;
    size_t size, final_size;
} buffer;

/* False once the buffer is full grown. */
static bool grow(buffer *self)
{
    if (self->size >= self->final_size)
        return false;
    size_t size = self->size + self->size / 8 + LINE_BYTES;
    void *bytes = realloc(self->bytes, size);
    if (bytes == NULL)
        fail_out_of_memory(size);
    touch_pages(bytes, self->size, size);
    self->bytes = bytes;
    self->size = size;
    return true;
}

/* The buffers grow in turn, so that each is in the others' way. */
static uint64_t realloc_worker(worker *self)
{
    uint64_t calls = 0;
    for (size_t round = scaled(self->run, REALLOC_ROUNDS); round > 0; round--) {
        buffer buffers[REALLOC_BUFFERS];
        for (size_t i = 0; i < REALLOC_BUFFERS; i++)
            buffers[i] = (buffer){.final_size = random_between(&self->random, 8, 32) * MIB};
        for (size_t grown = REALLOC_BUFFERS; grown > 0; calls += grown) {
            grown = 0;
            for (size_t i = 0; i < REALLOC_BUFFERS; i++)
                grown += grow(&buffers[i]);
        }
        for (size_t i = 0; i < REALLOC_BUFFERS; i++)
            free(buffers[i].bytes);
        calls += REALLOC_BUFFERS;
    }
    return calls;
}

void realloc_growth(trial *run)
{
    run_workers(run, realloc_worker, NULL);
}

/* The blocks of a phase are chained through their first word. */
typedef struct chained {
    struct chained *next;
} chained;

static void chain_push(chained **chain, chained *block)
{
    block->next = *chain;
    *chain = block;
}

/* Fills the phase's bytes with blocks from `size` to a quarter more, and keeps a few. */
static uint64_t run_phase(worker *self, size_t size, chained **survivors)
{
    size_t count = scaled(self->run, PHASE_BYTES / size);
    void **blocks = table_create(count, sizeof *blocks);
    for (size_t i = 0; i < count; i++)
        blocks[i] = new_resident_block(random_between(&self->random, size, size + size / 4));
    for (size_t i = 0; i < count; i++) {
        if (random_below(&self->random, PHASE_SURVIVOR_ONE_IN) == 0)
            chain_push(survivors, blocks[i]);
        else
            free(blocks[i]);
    }
    table_destroy(blocks, count, sizeof *blocks);
    return 2 * count;
}

static uint64_t phases_worker(worker *self)
{
    static const size_t sizes[] = {48, 3000, 200, 40000, 700, 96, 12000, 150000, 400, 1500};
    chained *survivors = NULL;
    uint64_t calls = 0;
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++)
        calls += run_phase(self, sizes[i], &survivors);
    while (survivors != NULL) {
        chained *next = survivors->next;
        free(survivors);
        survivors = next;
    }
    return calls;
}

void phases(trial *run)
{
    run_workers(run, phases_worker, NULL);
}
