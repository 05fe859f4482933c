/* Under a 512 MiB address-space limit a program also maps files and stacks of its own. A small heap
 * must leave it most of the space, and so must a large one after it is freed and trimmed. */
#include "tests/dropin/dropin.h"

enum { LIMIT_MIB = 512, OWN_MIB = 320 };

static bool can_map(void)
{
    void *pages = mmap(NULL, OWN_MIB * MIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return pages != MAP_FAILED && munmap(pages, OWN_MIB * MIB) == 0;
}

int main(int argc, char **argv)
{
    (void)argv;
    if (argc == 1) {
        set_limit(RLIMIT_AS, LIMIT_MIB * MIB);
        restart_with("limited");
    }
    use_every_size(NULL);
    bool at_first = can_map();
    void *chain = NULL;
    hold_blocks(&chain, 32 * KIB, LIMIT_MIB * MIB);
    free_blocks(&chain);
    malloc_trim(0);
    bool after_trim = can_map();
    return verdict(at_first && after_trim, "%d MiB could be mapped at first: %s, after a trim: %s",
                   OWN_MIB, at_first ? "yes" : "no", after_trim ? "yes" : "no");
}
