/* Threads use the heap in the last round of key destructors, so the allocator gets no exit callback
 * afterwards. It is their first use, unless USED_BEFORE is set. Thousands of such threads must
 * neither corrupt it nor leave a thread cache behind each. */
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
    if (reached_last_round(key, value))
        use_heap();
}

static void *set_key(void *unused)
{
    if (USED_BEFORE)
        use_heap();
    pthread_setspecific(key, (void *)1);
    return unused;
}

int main(void)
{
    free(new_filled(1, 1)); /* the allocator creates its own key before ours */
    REQUIRE(pthread_key_create(&key, on_thread_exit) == 0);
    long before = resident_after(WARM_UP, set_key);
    long grown = resident_after(THREADS, set_key) - before;
    return verdict(grown <= LIMIT_KIB, "%ld KiB more after %d threads (limit %d)", grown, THREADS,
                   LIMIT_KIB);
}
