/* A batch job runs under the limit RESOURCE, of LIMIT_MIB. It must start, get three quarters of
 * that, see a clean NULL at the end, and be able to reuse the freed space for one large block. */
#include "tests/dropin/dropin.h"

int main(int argc, char **argv)
{
    (void)argv;
    if (argc == 1) {
        set_limit(RESOURCE, LIMIT_MIB * MIB);
        restart_with("limited");
    }
    void *chain = NULL;
    size_t got = hold_blocks(&chain, 32 * KIB, LIMIT_MIB * MIB) / MIB;
    free_blocks(&chain);
    void *large = malloc(LIMIT_MIB / 2 * MIB);
    bool reused = large != NULL;
    free(large);
    return verdict(got >= LIMIT_MIB * 3 / 4 && reused, "got %zu MiB of %d, then a block of %d: %s",
                   got, LIMIT_MIB, LIMIT_MIB / 2, reused ? "yes" : "no");
}
