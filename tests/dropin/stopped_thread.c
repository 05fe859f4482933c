/* A thread is stopped at an arbitrary instruction, as a debugger, a real-time neighbour or a
 * collector's signal would stop it. The others, new threads included, must go on allocating
 * and freeing, the stopped thread's blocks too. */
#include <signal.h>
#include <stdatomic.h>

#include "tests/dropin/dropin.h"

enum { SLOTS = 2048, STOPS = 1000, PATIENCE_SECONDS = 10 };

static _Atomic(void *) slots[SLOTS];
static sem_t stopped, resume, resumed;

/* Bursts of one size, from 16 bytes to 1 MiB, so that caches overflow and run dry. */
static void burst(uint64_t *random)
{
    size_t size = (size_t)16 << random_below(random, 17);
    size_t count = size > 4096 ? 8 : 256;
    size_t first = random_below(random, SLOTS - count);
    for (size_t i = 0; i < count; i++)
        free(atomic_exchange(&slots[first + i], NULL));
    for (size_t i = 0; i < count; i++) {
        void *block = malloc(size);
        REQUIRE(block != NULL);
        free(atomic_exchange(&slots[first + i], block));
    }
}

static void *run_victim(void *unused)
{
    for (uint64_t random = 1;;)
        burst(&random);
    return unused;
}

static void *run_witness(void *random)
{
    for (int i = 0; i < 30; i++)
        burst(random);
    return NULL;
}

static void stop_here(int signal_number)
{
    (void)signal_number;
    sem_post(&stopped);
    wait_for(&resume);
    sem_post(&resumed);
}

static void give_up(int signal_number)
{
    static const char line[] = "FAIL: the others were blocked\n";
    (void)signal_number;
    _exit(write(STDOUT_FILENO, line, sizeof line - 1) > 0 ? 1 : 2);
}

int main(void)
{
    sem_init(&stopped, 0, 0);
    sem_init(&resume, 0, 0);
    sem_init(&resumed, 0, 0);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = stop_here}, NULL);
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = give_up}, NULL);
    pthread_t victim = start_thread(run_victim, NULL);
    uint64_t random = 7;
    for (int stop = 0; stop < STOPS; stop++) {
        alarm(PATIENCE_SECONDS);
        usleep(100 + (useconds_t)random_below(&random, 400));
        pthread_kill(victim, SIGUSR1);
        wait_for(&stopped);
        join_thread(start_thread(run_witness, &random));
        sem_post(&resume);
        wait_for(&resumed);
    }
    _exit(verdict(true, "the others went on through %d stops", STOPS));
}
