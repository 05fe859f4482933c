/* An arena that needs blocks looks first among those that share its L3 cache. */
#include "tests/numa/probe.h"

enum { CPUS = 4, BLOCKS = 4096, KEPT_ONE_IN = 4, TAKEN = 1000 };

static void *blocks[CPUS][BLOCKS];

static void move_to_cpu(size_t cpu)
{
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(cpu, &one);
    REQUIRE(sched_setaffinity(0, sizeof one, &one) == 0);
}

static void *allocate_on(void *cpu)
{
    for (size_t i = 0; i < BLOCKS; i++)
        blocks[(size_t)cpu][i] = malloc(SMALL);
    return NULL;
}

static void *thin_on(void *cpu)
{
    for (size_t i = 0; i < BLOCKS; i++)
        if (i % KEPT_ONE_IN != 0)
            free(blocks[(size_t)cpu][i]);
    nodalloc_thread_flush();
    return NULL;
}

static void run_on(size_t cpu, void *(*work)(void *))
{
    move_to_cpu(cpu);
    join_thread(start_thread(work, (void *)cpu));
}

/* The other CPU that had this block before, or CPUS. */
static size_t first_holder(const void *block, size_t own)
{
    for (size_t cpu = 0; cpu < CPUS; cpu++)
        for (size_t i = 0; cpu != own && i < BLOCKS; i++)
            if (blocks[cpu][i] == block)
                return cpu;
    return CPUS;
}

/* CPU LENDER: every other CPU has blocks to spare, and the first that CPU borrows are the lender's.
 */
static void blocks_are_borrowed_from(char **arguments)
{
    size_t own = (size_t)parse_number(arguments[0]);
    size_t lender = (size_t)parse_number(arguments[1]);
    for (int step = 0; step < 2; step++)
        for (size_t cpu = 0; cpu < CPUS; cpu++)
            if (cpu != own)
                run_on(cpu, step == 0 ? allocate_on : thin_on);
    run_on(own, allocate_on);
    size_t borrowed = 0;
    size_t lent = 0;
    for (size_t i = 0; i < BLOCKS && borrowed < TAKEN; i++) {
        size_t from = first_holder(blocks[own][i], own);
        borrowed += from != CPUS;
        lent += from == lender;
    }
    REQUIRE_BETWEEN(lent, TAKEN * 99 / 100, TAKEN);
}

const probe_case cache_cases[] = {
    {NAMED(blocks_are_borrowed_from)},
    {0},
};
