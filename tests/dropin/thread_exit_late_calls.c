/* Threads use the heap in the last round of key destructors, so the allocator gets no exit callback
 * afterwards. It is their first use, unless USED_BEFORE is set. Thousands of such threads must
 * neither corrupt it nor leave a thread cache behind each. */
#include <limits.h>

#include "tests/dropin/dropin.h"

enum { THREADS = 2000, WARM_UP = 100, LIMIT_KIB = 4096 };

static pthread_key_t key;

static void use_heap(void)
{
    void *held[32];
    for (size_t i = 0; i < COUNT_OF(held); i++)
        held[i] = new_filled(64 + 128 * (i % 8), 1);
    for (size_t i = 0; i < COUNT_OF(held); i++)
        free(held[i]);
}

static void on_thread_exit(void *value)
{
    uintptr_t round = (uintptr_t)value;
    if (round < PTHREAD_DESTRUCTOR_ITERATIONS)
        pthread_setspecific(key, (void *)(round + 1));
    else
        use_heap();
}

static void *set_key(void *unused)
{
    if (USED_BEFORE)
        use_heap();
    pthread_setspecific(key, (void *)1);
    return unused;
}

static long resident_after(int threads)
{
    for (int i = 0; i < threads; i++)
        join_thread(start_thread(set_key, NULL));
    return status_kib("VmRSS");
}

int main(void)
{
    free(new_filled(1, 1)); /* the allocator creates its own key before ours */
    REQUIRE(pthread_key_create(&key, on_thread_exit) == 0);
    long before = resident_after(WARM_UP);
    long grown = resident_after(THREADS) - before;
    return verdict(grown <= LIMIT_KIB, "%ld KiB more after %d threads (limit %d)", grown, THREADS,
                   LIMIT_KIB);
}
