/* A low-latency daemon calls mlockall, which makes every accessible mapping
 * resident, then starts four threads that allocate a little. The allocator's
 * reservations must not turn into hundreds of locked megabytes. */
#include "tests/dropin/dropin.h"

enum { THREADS = 4, LIMIT_MIB = 96 };

int main(void)
{
    free(new_filled(100, 1));
    /* Two guards keep a greedy allocator from locking the whole machine. */
    long writable = status_kib("VmData") / 1024;
    if (writable > LIMIT_MIB)
        return verdict(false, "would lock %ld MiB (limit %d)", writable, LIMIT_MIB);
    set_limit(RLIMIT_DATA, GIB);
    /* An inaccessible gigabyte makes mlockall fail at once without the right to lock. */
    REQUIRE(mmap(NULL, GIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
    if (mlockall(MCL_CURRENT | MCL_FUTURE) != 0)
        skip_because("this user may not lock that much memory");

    for (int i = 0; i < THREADS; i++)
        start_holder(12, 256 * KIB);
    long locked = status_kib("VmRSS") / 1024;
    return verdict(locked <= LIMIT_MIB, "%ld MiB resident (limit %d)", locked, LIMIT_MIB);
}
