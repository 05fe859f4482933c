/* A reader fills generous buffers, 128 MiB in all, and shrinks each to what it needed. The pages
 * behind the cut must not stay with the blocks. */
#include "tests/dropin/dropin.h"

enum { BUFFERS = 32, NEEDED = 100000, LIMIT_MIB = 32 };

int main(void)
{
    void *held[BUFFERS];
    long before = status_kib("VmRSS");
    for (int i = 0; i < BUFFERS; i++)
        held[i] = realloc(new_filled(4 * MIB, i), NEEDED);
    long kept = (status_kib("VmRSS") - before) / 1024;
    for (int i = 0; i < BUFFERS; i++)
        REQUIRE(held[i] != NULL && filled(held[i], i, NEEDED));
    return verdict(kept <= LIMIT_MIB, "%ld MiB resident (limit %d)", kept, LIMIT_MIB);
}
