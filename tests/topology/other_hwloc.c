/* An hwloc of another major version. Like one that brings libxml2, it keeps state under thread
 * keys, and trusts what it finds there. */
#include <pthread.h>
#include <stdlib.h>

#include "topology/discovery/hwloc_library.h"

enum { KEYS = 3, VERSION_3 = 0x30000 };

__attribute__((constructor)) static void use_keys(void)
{
    static int state;
    for (int i = 0; i < KEYS; i++) {
        pthread_key_t key = 0;
        if (pthread_key_create(&key, NULL) != 0 || pthread_getspecific(key) != NULL)
            abort();
        pthread_setspecific(key, &state);
    }
}

/* Every function is this one, and no call may follow that for the version. */
static unsigned answer(void)
{
    static int calls;
    if (++calls > 1)
        abort();
    return VERSION_3;
}

#define DEFINE(name) \
    unsigned other_##name(void) __asm__("hwloc_" #name) __attribute__((alias("answer")));
HWLOC_FUNCTIONS(DEFINE)
