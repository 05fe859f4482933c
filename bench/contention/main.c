/* usage: contention-BUILD WORK NODES L3S_PER_NODE CPUS_PER_L3 TURNS [--lines]
 *
 * Runs one thread on each CPU of a synthetic machine, and prints the counts of tally.h after the
 * number of calls. bench/contention/run makes a table of them. Options come from the environment.
 *
 * The threads take turns, so the counts repeat, and no update ever has to be tried again. The clock
 * is the program's own: TURNS turns of each thread are counted, and take COUNTED_MS however many
 * they are. As many go before, to reach a steady state. */
#include <inttypes.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "bench/contention/fast_kernel.h"
#include "bench/contention/synthetic_machine.h"
#include "bench/contention/tally.h"
#include "bench/contention/work.h"

enum { COUNTED_MS = 1000, MOST_THREADS = 4096 };

typedef struct {
    worker worker;
    sem_t turn;
} runner;

static const work_kind *chosen;
static const topology *layout;
static machine_shape shape;
static uint32_t turns;
static runner *runners;
static sem_t round_over;

static void *take_turns(void *argument)
{
    runner *self = argument;
    synthetic_cpu = self->worker.cpu;
    sem_t *next = synthetic_cpu + 1 < shape_cpus(shape) ? &self[1].turn : &round_over;
    while (sem_wait(&self->turn) == 0) {
        chosen->take_turn(&self->worker);
        sem_post(next);
    }
    abort();
}

static void start_runners(void)
{
    uint32_t count = shape_cpus(shape);
    runners = calloc(count, sizeof *runners);
    if (runners == NULL || sem_init(&round_over, 0, 0) != 0)
        abort();
    for (uint32_t cpu = 0; cpu < count; cpu++) {
        runner *each = &runners[cpu];
        uint32_t half = count / 2;
        uint32_t partner = cpu < half ? cpu + half : cpu < 2 * half ? cpu - half : cpu;
        each->worker = (worker){.cpu = cpu, .random = cpu, .partner = &runners[partner].worker};
        pthread_t thread;
        if (sem_init(&each->turn, 0, 0) != 0 ||
            pthread_create(&thread, NULL, take_turns, each) != 0)
            abort();
    }
}

static void run_rounds(void)
{
    uint64_t start_ms = kernel_now_ms;
    for (uint64_t round = 1; round <= turns; round++) {
        kernel_now_ms = start_ms + round * COUNTED_MS / turns;
        if (sem_post(&runners[0].turn) != 0 || sem_wait(&round_over) != 0)
            abort();
    }
}

/* Neither changes a count. Turns pass fastest on one CPU, and huge pages would only fill memory. */
static void spare_the_real_machine(void)
{
    cpu_set_t here;
    CPU_ZERO(&here);
    CPU_SET((size_t)sched_getcpu(), &here);
    sched_setaffinity(0, sizeof here, &here);
    prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
}

/* 0 unless it is a number from 1 to `most`. */
static uint32_t parse_count(const char *text, uint32_t most)
{
    char *end = NULL;
    unsigned long count = strtoul(text, &end, 10);
    return *end == '\0' && count <= most ? (uint32_t)count : 0;
}

int main(int argc, char **argv)
{
    bool with_lines = argc == 7 && strcmp(argv[6], "--lines") == 0;
    if (argc == 6 || with_lines) {
        chosen = work_named(argv[1]);
        shape = (machine_shape){parse_count(argv[2], MAX_NODES), parse_count(argv[3], MAX_NODES),
                                parse_count(argv[4], MAX_NODES)};
        turns = parse_count(argv[5], INT32_MAX);
    }
    if (chosen == NULL || turns == 0 || shape_cpus(shape) == 0 ||
        shape_cpus(shape) > MOST_THREADS) {
        fprintf(stderr,
                "usage: %s batches|sizes|handover|churn NODES L3S_PER_NODE CPUS_PER_L3 "
                "TURNS [--lines]\n",
                argv[0]);
        return 2;
    }

    spare_the_real_machine();
    layout = synthetic_machine_start(shape, environ);
    start_runners();
    run_rounds();
    tally_start(layout, shape.l3s_per_node * shape.cpus_per_l3);
    run_rounds();
    tally counts = tally_stop();

    printf("%" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu64 "\n",
           (uint64_t)turns * CALLS_PER_TURN * shape_cpus(shape), counts.updates,
           counts.between_arenas, counts.between_nodes, counts.busiest_line, counts.process_wide);
    if (with_lines)
        tally_print_process_wide();
    return 0;
}
