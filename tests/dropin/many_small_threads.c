/* A thousand connection threads run on minimum-size stacks and each holds a few
 * small objects. They must all start (static TLS comes out of that stack), and
 * each must cost little memory. */
#include <limits.h>

#include "tests/dropin/dropin.h"

enum { THREADS = 1000, LIMIT_KIB = 96, GIVE_UP_KIB = 512 * 1024 };

static sem_t ready;

static void *serve_connection(void *unused)
{
    (void)unused;
    for (int i = 0; i < 8; i++)
        new_filled((size_t)16 << i, 1);
    sem_post(&ready);
    sleep_for_ever();
}

int main(void)
{
    sem_init(&ready, 0, 0);
    long before = status_kib("VmRSS");
    long grown = 0;
    int started = 0;
    do {
        start_thread_on_stack(serve_connection, (size_t)PTHREAD_STACK_MIN);
        wait_for(&ready);
        if (++started % 20 == 0)
            grown = status_kib("VmRSS") - before;
    } while (started < THREADS && grown < GIVE_UP_KIB);
    long each = grown / started;
    return verdict(each <= LIMIT_KIB, "%ld KiB per thread (limit %d)", each, LIMIT_KIB);
}
