/* A thread has a cancellation pending from its first allocation on. No allocation call is a
 * cancellation point, so it must run on to the one that it chose. */
#include "tests/dropin/dropin.h"

static volatile bool finished;

static void *allocate_while_cancelled(void *unused)
{
    pthread_cancel(pthread_self());
    void *chain = NULL;
    for (size_t size = 1024; size <= 64 * MIB; size *= 16) {
        hold_blocks(&chain, size, 64 * MIB);
        free_blocks(&chain);
    }
    malloc_trim(0);
    finished = true;
    pthread_testcancel();
    return unused;
}

int main(void)
{
    malloc_trim(0); /* where this is still glibc's, its first call is a cancellation point */
    REQUIRE(join_thread(start_thread(allocate_while_cancelled, NULL)) == PTHREAD_CANCELED);
    use_every_size(NULL);
    return verdict(finished, "cancelled %s the allocator", finished ? "outside" : "inside");
}
