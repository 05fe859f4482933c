/* A program written for the GNU C library watches its heap with mallinfo2 and
 * calls malloc_trim after a big job. Both must act on the heap really in use,
 * not on the C library's idle one. */
#include "tests/dropin/dropin.h"

enum { OBJECTS = 65536, KEEP_ONE_IN = 8192, LIMIT_MIB = 16 };

int main(void)
{
    static void *held[OBJECTS];
    long before = status_kib("VmRSS");
    for (int i = 0; i < OBJECTS; i++)
        held[i] = new_filled(1024, 1);
    struct mallinfo2 info = mallinfo2();
    size_t seen = (info.uordblks + info.hblkhd) / MIB;
    for (int i = 0; i < OBJECTS; i++) {
        if ((i + 1) % KEEP_ONE_IN != 0)
            free(held[i]);
    }
    malloc_trim(0);
    long kept = status_kib("VmRSS") - before;
    return verdict(kept <= LIMIT_MIB * 1024L && seen >= 60 && seen <= 96,
                   "%ld MiB left after the trim (limit %d), mallinfo2 saw %zu of 64", kept / 1024,
                   LIMIT_MIB, seen);
}
