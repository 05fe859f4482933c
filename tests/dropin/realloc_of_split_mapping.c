/* A program gives advice on a part of a large block, as RDMA and secret-keeping libraries do. That
 * splits the kernel's mapping, and mremap refuses it. realloc must still grow and shrink it. */
#include "tests/dropin/dropin.h"

int main(void)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    for (size_t size = MIB; size <= 125 * MIB; size *= 5) {
        char *block = new_filled(size, 3);
        void *middle = (void *)((uintptr_t)(block + size / 2) & -page);
        REQUIRE(madvise(middle, page, MADV_DONTDUMP) == 0);
        char *grown = realloc(block, 3 * size);
        REQUIRE(grown != NULL && filled(grown, 3, size));
        grown[3 * size - 1] = 3;
        char *shrunk = realloc(grown, size / 4);
        REQUIRE(shrunk != NULL && filled(shrunk, 3, size / 4));
        free(shrunk);
    }
    return verdict(true, "every block was resized intact");
}
