/* A thousand connection threads run on minimum-size stacks and each holds a few
 * small objects. They must all start (static TLS comes out of that stack), and
 * each must cost little memory. */
#include <limits.h>

#include "tests/dropin/dropin.h"

enum { THREADS = 1000, LIMIT_KIB = 96, GIVE_UP_KIB = 512 * 1024 };

int main(void)
{
    long before = status_kib("VmRSS");
    long grown = 0;
    int started = 0;
    do {
        start_holder(8, (size_t)PTHREAD_STACK_MIN);
        if (++started % 20 == 0)
            grown = status_kib("VmRSS") - before;
    } while (started < THREADS && grown < GIVE_UP_KIB);
    long each = grown / started;
    return verdict(each <= LIMIT_KIB, "%ld KiB per thread (limit %d)", each, LIMIT_KIB);
}
