/* Other libraries take KEYS thread keys before the allocator can take its own. Setting a key past
 * the first 32 makes the C library call calloc, and there may be no key left at all. Threads must
 * work, and must not each leave memory behind. */
#include <limits.h>

#include "tests/dropin/dropin.h"

enum { THREADS = 1000, WARM_UP = 100, LIMIT_KIB = 4096 };

static pthread_key_t last_key;

BEFORE_CONSTRUCTORS(take_keys)
{
    for (int i = 0; i < KEYS; i++)
        pthread_key_create(&last_key, NULL);
}

/* The first allocation of the thread comes from inside pthread_setspecific. */
static void *use_key_and_heap(void *unused)
{
    REQUIRE(pthread_setspecific(last_key, &last_key) == 0);
    for (size_t size = 16; size <= 4096; size *= 2)
        free(new_filled(size, 1));
    REQUIRE(pthread_getspecific(last_key) == &last_key);
    return unused;
}

int main(void)
{
    long before = resident_after(WARM_UP, use_key_and_heap);
    long grown = resident_after(THREADS, use_key_and_heap) - before;
    return verdict(grown <= LIMIT_KIB, "%ld KiB more after %d threads (limit %d)", grown, THREADS,
                   LIMIT_KIB);
}
