/* Pages cannot be discarded: the program locked its blocks and freed them so, or with IN_SANDBOX a
 * filter refuses madvise. The allocator must not take those pages for zero afterwards. */
#include "tests/dropin/dropin.h"
#include "tests/support/seccomp.h"

enum { BLOCKS = 12 };

static size_t size_of(int index)
{
    return (size_t)1000 << index;
}

int main(void)
{
    if (IN_SANDBOX)
        refuse_system_call(SYS_madvise);
    int dirty = 0;
    for (int round = 0; round < 4; round++) {
        void *held[BLOCKS];
        for (int i = 0; i < BLOCKS; i++) {
            held[i] = calloc(1, size_of(i));
            REQUIRE(held[i] != NULL);
            dirty += !filled(held[i], 0, size_of(i));
            memset(held[i], 0xff, size_of(i));
            if (!IN_SANDBOX && mlock((char *)held[i] + size_of(i) / 2, 1) != 0)
                skip_because("memory cannot be locked here");
        }
        for (int i = 0; i < BLOCKS; i++)
            free(held[i]);
        malloc_trim(0);
    }
    return verdict(dirty == 0, "%d blocks from calloc were not zero", dirty);
}
