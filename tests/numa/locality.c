/* Where does malloc put a thread's blocks, after memory has crossed from one node to another?
 *
 * usage: numa_locality BLOCK_SIZE FIRST_NODE SECOND_NODE [LEAST_PER_CENT]
 *
 * Prints a figure for each scenario: the per cent of new blocks that lie wholly on the allocating
 * thread's node. Fails if one is below LEAST_PER_CENT. It uses only the standard interface, so any
 * allocator can be preloaded. */
#include "tests/numa/nodes.h"

#define VOLUME (64 * MIB)
#define BATCH_VOLUME (4 * MIB)

enum { ROUNDS = 32, COUNTED_ROUNDS = 4, SURVIVOR_SPACING = 100 };

typedef struct {
    block_set set;
    size_t local; /* new blocks that were on its node */
    int side;     /* an index into nodes */
} worker;

static int nodes[2];
static size_t block_size;
static pthread_barrier_t barrier;
static bool with_survivors;
static block_set batches[2][2]; /* by parity of the round, and by side */

static worker new_worker(int side, size_t volume)
{
    return (worker){.set = block_set_create(block_size, volume), .side = side};
}

static pthread_t start(worker *self, void *(*run)(void *))
{
    return start_on_node(nodes[self->side], run, self);
}

static void *allocate(void *argument)
{
    worker *self = argument;
    allocate_blocks(&self->set);
    write_blocks(&self->set);
    self->local = count_blocks_on(&self->set, nodes[self->side]);
    return NULL;
}

static void *allocate_and_wait(void *self)
{
    allocate(self);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    return NULL;
}

static void *free_then_allocate(void *argument)
{
    worker *self = argument;
    free_blocks(&self->set);
    return allocate(self);
}

static void *allocate_then_free(void *argument)
{
    worker *self = argument;
    allocate(self);
    pthread_barrier_wait(&barrier);
    for (size_t i = 0; i < self->set.count; i++)
        if (!with_survivors || i % SURVIVOR_SPACING != 0)
            free(self->set.blocks[i]);
    return NULL;
}

static void *swap_batches(void *argument)
{
    worker *self = argument;
    for (int round = 0; round < ROUNDS; round++) {
        block_set *mine = &batches[round % 2][self->side];
        const block_set *theirs = &batches[1 - round % 2][1 - self->side];
        for (size_t i = 0; i < mine->count; i++) {
            block_set one = {&mine->blocks[i], 1, block_size};
            free(theirs->blocks[i]);
            allocate_blocks(&one);
            write_blocks(&one);
        }
        if (round >= ROUNDS - COUNTED_ROUNDS)
            self->local += count_blocks_on(mine, nodes[self->side]);
        pthread_barrier_wait(&barrier);
    }
    return NULL;
}

/* Returns how many of the new blocks of the two were local. */
static size_t run_pair(worker pair[2], void *(*run)(void *))
{
    pthread_t first = start(&pair[0], run);
    pthread_t second = start(&pair[1], run);
    join_thread(first);
    join_thread(second);
    return pair[0].local + pair[1].local;
}

static double per_cent(size_t part, size_t whole)
{
    return 100.0 * (double)part / (double)whole;
}

/* The control: the second node allocates from an unused heap. */
static double fresh(void)
{
    worker only = new_worker(1, VOLUME);
    join_thread(start(&only, allocate));
    return per_cent(only.local, only.set.count);
}

/* The first node allocates and stays alive. The second frees everything, then allocates. */
static double remote_free(void)
{
    worker owner = new_worker(0, VOLUME);
    worker heir = {.set = owner.set, .side = 1};
    pthread_t sleeper = start(&owner, allocate_and_wait);
    pthread_barrier_wait(&barrier);
    join_thread(start(&heir, free_then_allocate));
    pthread_barrier_wait(&barrier);
    join_thread(sleeper);
    return per_cent(heir.local, heir.set.count);
}

/* Two threads on the first node allocate, free and exit. Two new ones on the second allocate. */
static double thread_exit(void)
{
    worker early[2] = {new_worker(0, VOLUME / 2), new_worker(0, VOLUME / 2)};
    worker late[2] = {new_worker(1, VOLUME / 2), new_worker(1, VOLUME / 2)};
    run_pair(early, allocate_then_free);
    return per_cent(run_pair(late, allocate), 2 * late[0].set.count);
}

/* The same, but one in a hundred of the first threads' blocks outlives them. */
static double exit_with_survivors(void)
{
    with_survivors = true;
    return thread_exit();
}

/* A thread on each node frees the other's last batch while it allocates its own next. */
static double exchange(void)
{
    worker pair[2] = {{.side = 0}, {.side = 1}};
    for (int i = 0; i < 4; i++)
        batches[i / 2][i % 2] = block_set_create(block_size, BATCH_VOLUME);
    return per_cent(run_pair(pair, swap_batches), 2 * COUNTED_ROUNDS * batches[0][0].count);
}

/* Each scenario has a process of its own, so that it starts from an unused heap. */
static bool reaches(const char *name, double (*scenario)(void), int least)
{
    pid_t child = fork();
    REQUIRE(child >= 0);
    if (child == 0) {
        double local = scenario();
        dprintf(STDOUT_FILENO, " %s %.1f", name, local);
        _exit(local < least);
    }
    return child_succeeds(child);
}

int main(int argc, char **argv)
{
    if (argc != 4 && argc != 5) {
        fputs("usage: numa_locality BLOCK_SIZE FIRST_NODE SECOND_NODE [LEAST_PER_CENT]\n", stderr);
        return 2;
    }
    REQUIRE(parse_number(argv[1]) > 0);
    block_size = (size_t)parse_number(argv[1]);
    nodes[0] = parse_number(argv[2]);
    nodes[1] = parse_number(argv[3]);
    int least = argc == 5 ? parse_number(argv[4]) : 0;
    survey_cpus();
    move_to_node(nodes[0]);
    REQUIRE(pthread_barrier_init(&barrier, NULL, 2) == 0);

    bool passed = reaches("fresh", fresh, least);
    passed &= reaches("remote-free", remote_free, least);
    passed &= reaches("thread-exit", thread_exit, least);
    passed &= reaches("survivors", exit_with_survivors, least);
    passed &= reaches("exchange", exchange, least);
    dprintf(STDOUT_FILENO, "\n");
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
