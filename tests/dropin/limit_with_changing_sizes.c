/* Under a 256 MiB address-space limit, set while the program runs, one thread after another fills
 * the space with blocks of its own size, frees them and goes idle. What one size and one thread
 * gave back must serve the next. */
#include "tests/dropin/dropin.h"

enum { LIMIT_MIB = 256, WANT_MIB = 160 };

static sem_t turn, done;
static size_t size, least = SIZE_MAX;

static void *fill_and_free(void *unused)
{
    (void)unused;
    void *chain = NULL;
    wait_for(&turn);
    size_t got = hold_blocks(&chain, size, LIMIT_MIB * MIB) / MIB;
    free_blocks(&chain);
    least = got < least ? got : least;
    sem_post(&done);
    sleep_for_ever();
}

int main(void)
{
    static const size_t sizes[] = {2000, 3 * MIB, 48 * KIB, 40 * MIB, 300 * KIB, 12 * KIB};
    sem_init(&done, 0, 0);
    sem_init(&turn, 0, 0);
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        start_thread_on_stack(fill_and_free, NULL, 256 * KIB);
    set_limit(RLIMIT_AS, LIMIT_MIB * MIB);
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        size = sizes[i];
        sem_post(&turn);
        wait_for(&done);
    }
    return verdict(least >= WANT_MIB, "the worst turn got %zu MiB of %d (want %d)", least,
                   LIMIT_MIB, WANT_MIB);
}
