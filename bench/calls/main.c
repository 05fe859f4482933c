/* nodalloc-calls: times one call of the malloc interface, under whichever malloc the process has.
 * bench/run starts it once for each row of its table of calls, so that each has a fresh heap. */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "bench/calls/calls.h"
#include "bench/workloads/harness.h"

enum {
    EXIT_USAGE = 2,
    MOST_THREADS = 65536,
    HELD_BLOCKS = 10,
    BATCHES = 5,
    BATCH_NS = 2000000, /* long beside a reading of the clock, short beside a time slice */
    NAME_BYTES = 64,
};

typedef struct {
    const timed_call *call;
    size_t size;
    char name[NAME_BYTES];
} row;

static const struct {
    const char *name;
    size_t bytes;
} sizes[] = {{"64", 64}, {"64k", 64 * KIB}, {"4m", 4 * MIB}};

static pthread_barrier_t ready;

/* False past the last. */
static bool nth_row(size_t index, row *found)
{
    for (const timed_call *call = timed_calls; call < timed_calls + timed_call_count; call++) {
        size_t count = call->sized ? sizeof sizes / sizeof *sizes : 1;
        if (index < count) {
            *found = (row){.call = call, .size = sizes[index].bytes};
            (void)snprintf(found->name, sizeof found->name, "%s%s%s", call->name,
                           call->sized ? "-" : "", call->sized ? sizes[index].name : "");
            return true;
        }
        index -= count;
    }
    return false;
}

/* Gives the thread a cache, and its arena some blocks. */
static void use_the_heap(size_t size)
{
    for (size_t i = 1; i <= HELD_BLOCKS; i++)
        new_block(40 * i);
    free(new_block(size));
}

static void *wait_as_a_connection(void *timed)
{
    use_the_heap(((const row *)timed)->size);
    pthread_barrier_wait(&ready);
    for (;;)
        pause();
    return NULL;
}

/* The thread's own CPU time, which other work on the machine hardly moves. */
static double batch_ns(const row *timed, size_t steps)
{
    struct timespec start, end;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &start);
    for (size_t i = 0; i < steps; i++)
        timed->call->step(timed->size);
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &end);
    return (double)(end.tv_sec - start.tv_sec) * 1e9 + (double)(end.tv_nsec - start.tv_nsec);
}

/* The mean, so that work which is done only now and then counts. Finding how many steps make a
 * batch also warms the heap up: a first step may be far slower than the rest. */
static double step_ns(const row *timed)
{
    size_t steps = 1;
    for (int full = 0; full < 2;) {
        if (batch_ns(timed, steps) < BATCH_NS)
            steps *= 2;
        else
            full++;
    }
    return batch_ns(timed, BATCHES * steps) / (double)(BATCHES * steps);
}

static void time_row(row *timed, unsigned threads)
{
    const char *provider = malloc_provider();
    use_the_heap(timed->size);
    pthread_barrier_init(&ready, NULL, threads);
    for (unsigned i = 1; i < threads; i++)
        start_thread(wait_as_a_connection, timed);
    pthread_barrier_wait(&ready);
    printf("%s\n", provider); /* now, since the buffer may be refused later */
    if (timed->call->prepare != NULL)
        timed->call->prepare(timed->size);
    double ns = step_ns(timed);
    printf("%.3f ns, peak %zu bytes\n", ns, peak_resident_bytes());
}

static int run(int argc, char **argv)
{
    bool list = argc == 2 && strcmp(argv[1], "--list") == 0;
    char *end = NULL;
    long threads = argc == 3 ? strtol(argv[2], &end, 10) : 0;
    bool timing = threads >= 1 && threads <= MOST_THREADS && *end == '\0';
    static row each; /* the waiting threads outlive this function */
    for (size_t i = 0; nth_row(i, &each); i++) {
        if (list)
            puts(each.name);
        if (timing && strcmp(each.name, argv[1]) == 0) {
            time_row(&each, (unsigned)threads);
            return EXIT_SUCCESS;
        }
    }
    if (list)
        return EXIT_SUCCESS;
    (void)fputs("Usage: nodalloc-calls CALL THREADS\n"
                "       nodalloc-calls --list\n"
                "Time a call in one thread, while the others hold a few blocks and wait.\n",
                stderr);
    return EXIT_USAGE;
}

int main(int argc, char **argv)
{
    int status = run(argc, argv);
    if (fflush(stdout) != 0)
        fail("cannot write the report", errno);
    return status;
}
