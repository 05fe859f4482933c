/* A runtime that starts first allocates, forks and runs threads before the allocator's constructor.
 * One thread stays busy right through it, and the early blocks are freed long afterwards. */
#include <stdatomic.h>

#include "tests/dropin/dropin.h"

enum { EARLY_BLOCKS = 22 };

static void *early[EARLY_BLOCKS];
static pthread_t busy;
static atomic_bool stop;
static sem_t running;

static void *stay_busy(void *unused)
{
    churn(NULL);
    sem_post(&running);
    while (!stop)
        churn(NULL);
    return unused;
}

BEFORE_CONSTRUCTORS(start_early)
{
    for (int i = 0; i < EARLY_BLOCKS; i++)
        early[i] = new_filled((size_t)1 << i, i);
    join_thread(start_thread(use_every_size, NULL));
    pid_t child = fork();
    if (child == 0) {
        use_every_size(NULL);
        _exit(EXIT_SUCCESS);
    }
    REQUIRE(child_succeeds(child));
    sem_init(&running, 0, 0);
    busy = start_thread(stay_busy, NULL);
    wait_for(&running);
}

static void *free_early_blocks(void *unused)
{
    for (int i = 0; i < EARLY_BLOCKS; i++) {
        REQUIRE(filled(early[i], i, (size_t)1 << i));
        free(early[i]);
    }
    return use_every_size(unused);
}

int main(void)
{
    use_every_size(NULL);
    join_thread(start_thread(free_early_blocks, NULL));
    stop = true;
    join_thread(busy);
    return verdict(true, "%d early blocks intact", EARLY_BLOCKS);
}
