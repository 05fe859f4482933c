/* A server forks while other threads are busy allocating. Each child must be
 * able to free inherited blocks, allocate, and start a thread of its own. */
#include <stdatomic.h>

#include "tests/dropin/dropin.h"

enum { FORKS = 40, WORKERS = 2, PATIENCE_SECONDS = 10 };

static atomic_bool stop, active;
static atomic_int rounds;

static void *stay_busy(void *unused)
{
    while (!stop) {
        if (active) {
            churn(NULL);
            rounds++;
        } else {
            usleep(500);
        }
    }
    return unused;
}

static bool child_finishes(void *inherited)
{
    active = true;
    for (int seen = rounds; rounds < seen + 2;)
        usleep(100);
    pid_t child = fork();
    active = false;
    if (child == 0) {
        alarm(PATIENCE_SECONDS);
        free(inherited);
        churn(NULL);
        join_thread(start_thread(churn, NULL));
        _exit(EXIT_SUCCESS);
    }
    return child_succeeds(child);
}

int main(void)
{
    pthread_t workers[WORKERS];
    void *inherited = new_filled(5000, 1);
    for (int i = 0; i < WORKERS; i++)
        workers[i] = start_thread(stay_busy, NULL);
    int done = 0;
    while (done < FORKS && child_finishes(inherited))
        done++;
    stop = true;
    for (int i = 0; i < WORKERS; i++)
        join_thread(workers[i]);
    return verdict(done == FORKS, "%d of %d children finished", done, FORKS);
}
