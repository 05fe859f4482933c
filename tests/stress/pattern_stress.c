/* pattern_stress [STEPS [without-fork]]: threads make, resize, trade and free blocks through every
 * entry point. They exit, start again and fork meanwhile. Each block carries a pattern of its own
 * to the end of its usable size, so a block that is handed out twice, cut short or purged while
 * live is caught. At the end nothing may be left allocated. */
#include <malloc.h>
#include <stdatomic.h>

#include "tests/support/program.h"

enum {
    LANES = 6,       /* threads at work at one time */
    GENERATIONS = 8, /* threads that follow one another in a lane */
    OWN_SLOTS = 128,
    SHARED_SLOTS = 2048,
    BURST = 3000,
    DENSE_WORDS = 512, /* past these, one word in each SPARSE_STEP carries the pattern */
    SPARSE_STEP = 509,
    CHILD_STEPS = 500,
};

typedef struct {
    uint64_t seed;
    uint64_t words[];
} patterned;

static _Atomic(patterned *) shared[SHARED_SLOTS];
static pthread_key_t exit_key;
static long steps = 1000;
static bool forking;

static size_t word_count(patterned *block)
{
    return malloc_usable_size(block) / sizeof(uint64_t) - 1;
}

/* The index after this one that carries the pattern. The last word always does. */
static size_t next_word(size_t index, size_t count)
{
    size_t next = index + (index < DENSE_WORDS ? 1 : SPARSE_STEP);
    return next >= count && index + 1 < count ? count - 1 : next;
}

static patterned *stamp(patterned *block, uint64_t *random)
{
    REQUIRE(block != NULL && (uintptr_t)block % 16 == 0);
    size_t count = word_count(block);
    block->seed = random_next(random);
    for (size_t i = 0; i < count; i = next_word(i, count))
        block->words[i] = block->seed + i;
    return block;
}

/* Checks the first `kept` words of a block that had `count` when it was stamped. */
static void check(const patterned *block, size_t count, size_t kept)
{
    for (size_t i = 0; i < count && i < kept; i = next_word(i, count))
        REQUIRE(block->words[i] == block->seed + i);
}

static void retire(void *block)
{
    if (block != NULL)
        check(block, word_count(block), SIZE_MAX);
    free(block);
}

static size_t pick_size(uint64_t *random)
{
    uint64_t kind = random_below(random, 1024);
    return 15 + random_size(random, kind == 0 ? 27 : kind < 64 ? 21 : 14);
}

static patterned *make(uint64_t *random, size_t size)
{
    switch (random_below(random, 8)) {
    case 0: {
        uint64_t *words = calloc(1, size);
        size_t count = size / sizeof(uint64_t);
        REQUIRE(words != NULL);
        for (size_t i = 0; i < count; i = next_word(i, count))
            REQUIRE(words[i] == 0 && (i + 1 == count || words[i + 1] == 0));
        return stamp((patterned *)words, random);
    }
    case 1: {
        size_t alignment = (size_t)16 << random_below(random, random_below(random, 18) + 1);
        void *block = NULL;
        REQUIRE(posix_memalign(&block, alignment, size) == 0 && (uintptr_t)block % alignment == 0);
        return stamp(block, random);
    }
    default:
        return stamp(malloc(size), random);
    }
}

static patterned *resize(patterned *block, uint64_t *random)
{
    size_t count = word_count(block);
    size_t size = pick_size(random);
    patterned *moved = realloc(block, size);
    REQUIRE(moved != NULL && malloc_usable_size(moved) >= size);
    check(moved, count, size / sizeof(uint64_t) - 1);
    return stamp(moved, random);
}

static patterned *trade(patterned *block, uint64_t *random)
{
    return atomic_exchange(&shared[random_below(random, SHARED_SLOTS)], block);
}

/* Many blocks of one size at once, so that bins overflow and whole superblocks fill and empty. */
static void burst(uint64_t *random)
{
    size_t size = 15 + random_size(random, 12);
    size_t count = random_below(random, BURST);
    patterned *held[BURST];
    for (size_t i = 0; i < count; i++)
        held[i] = stamp(malloc(size), random);
    for (size_t i = 0; i < count; i++)
        retire(i % 16 == 0 ? trade(held[i], random) : held[i]);
}

static void take_steps(uint64_t *random, long count)
{
    patterned *own[OWN_SLOTS] = {0};
    while (count-- > 0) {
        patterned **slot = &own[random_below(random, OWN_SLOTS)];
        uint64_t choice = random_below(random, 4000);
        if (choice == 0) {
            malloc_trim(0);
        } else if (choice < 10) {
            burst(random);
        } else if (choice < 1200) {
            *slot = trade(*slot, random);
        } else if (choice < 1600 && *slot != NULL) {
            *slot = resize(*slot, random);
        } else {
            retire(*slot);
            *slot = make(random, pick_size(random));
        }
    }
    for (int i = 0; i < OWN_SLOTS; i++)
        retire(trade(own[i], random));
}

static void retire_shared(void)
{
    for (int i = 0; i < SHARED_SLOTS; i++)
        retire(atomic_exchange(&shared[i], NULL));
}

static void *run_in_child(void *random)
{
    take_steps(random, CHILD_STEPS);
    return NULL;
}

/* The child has the other threads' blocks, and their caches in whatever state they were. */
static void fork_and_go_on(uint64_t *random)
{
    pid_t child = fork();
    if (child == 0) {
        uint64_t other = random_next(random);
        pthread_t thread = start_thread(run_in_child, &other);
        run_in_child(random);
        join_thread(thread);
        retire_shared();
        _exit(EXIT_SUCCESS);
    }
    REQUIRE(child_succeeds(child));
}

static void *run_generation(void *random)
{
    take_steps(random, steps);
    if (forking && random_below(random, 4) == 0)
        fork_and_go_on(random);
    REQUIRE(pthread_setspecific(exit_key, make(random, pick_size(random))) == 0);
    return NULL;
}

static void *run_lane(void *number)
{
    uint64_t random = (uintptr_t)number;
    for (int i = 0; i < GENERATIONS; i++)
        join_thread(start_thread(run_generation, &random));
    return NULL;
}

static size_t bytes_in_use(void)
{
    struct mallinfo2 heap = mallinfo2();
    return heap.uordblks + heap.hblkhd;
}

int main(int argc, char **argv)
{
    if (argc > 1)
        steps = strtol(argv[1], NULL, 10);
    forking = argc < 3;
    size_t before = bytes_in_use();
    REQUIRE(pthread_key_create(&exit_key, retire) == 0);
    pthread_t lanes[LANES];
    for (uintptr_t i = 0; i < LANES; i++)
        lanes[i] = start_thread(run_lane, (void *)i);
    for (int i = 0; i < LANES; i++)
        join_thread(lanes[i]);
    retire_shared();

    /* The C library keeps a few blocks for the stacks that it has cached. */
    size_t after = bytes_in_use();
    printf("%zu bytes in use before, %zu after\n", before, after);
    REQUIRE(after < before + 32 * KIB);
    return EXIT_SUCCESS;
}
