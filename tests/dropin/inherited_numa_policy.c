/* The operator starts the program with an interleave policy, then with a bind
 * policy, as numactl does. The allocator must neither change that policy nor
 * put a different one on the heap's address ranges. */
#include <linux/mempolicy.h>
#include <sys/syscall.h>

#include "tests/dropin/dropin.h"

enum { BITS = 4096, WORDS = BITS / (8 * sizeof(long)) };

static unsigned long allowed[WORDS];
static int wanted, blocks, overridden;

static void *check_every_size(void *unused)
{
    for (size_t size = 16; size <= 16 * MIB; size *= 4, blocks++) {
        unsigned long nodes[WORDS];
        int of_range = -1;
        int of_thread = -1;
        char *block = new_filled(size, 1);
        syscall(SYS_get_mempolicy, &of_range, nodes, (long)BITS, block + size / 2,
                (long)MPOL_F_ADDR);
        syscall(SYS_get_mempolicy, &of_thread, NULL, 0L, NULL, 0L);
        bool same = of_range == wanted &&
                    (wanted == MPOL_BIND || memcmp(nodes, allowed, sizeof nodes) == 0);
        overridden += of_thread != wanted || (of_range != MPOL_DEFAULT && !same);
        free(block);
    }
    return unused;
}

static void restart_under(int mode, const char *name)
{
    if (syscall(SYS_set_mempolicy, mode, allowed, (long)BITS) != 0)
        skip_because("a memory policy cannot be set here");
    restart_with(name);
}

int main(int argc, char **argv)
{
    syscall(SYS_get_mempolicy, NULL, allowed, (long)BITS, NULL, (long)MPOL_F_MEMS_ALLOWED);
    if (argc == 1)
        restart_under(MPOL_INTERLEAVE, "interleave");
    wanted = strcmp(argv[1], "bind") == 0 ? MPOL_BIND : MPOL_INTERLEAVE;
    check_every_size(NULL);
    join_thread(start_thread(check_every_size, NULL));
    if (wanted == MPOL_INTERLEAVE && overridden == 0)
        restart_under(MPOL_BIND, "bind");
    return verdict(overridden == 0, "%s overridden for %d of %d blocks", argv[1], overridden,
                   blocks);
}
