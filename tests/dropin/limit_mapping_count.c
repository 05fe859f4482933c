/* A database maps so many files that it reaches vm.max_map_count, where even mprotect and munmap
 * can fail. Each request must succeed or fail cleanly, free must keep errno and live data, and all
 * must work again once there is room. */
#include "tests/dropin/dropin.h"

enum { MOST_MAPPINGS = 1 << 21, BLOCKS = 48 };

/* Every second page gets other rights, which makes it a mapping of its own. */
static void use_up_mappings(char *pages, size_t page)
{
    for (size_t i = 1; i < MOST_MAPPINGS; i += 2) {
        if (mprotect(pages + i * page, page, PROT_READ) != 0)
            return;
    }
    skip_because("vm.max_map_count is too high to reach");
}

static size_t size_of(int index)
{
    return (size_t)100 << index % 16;
}

int main(void)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    void *blocks[BLOCKS];
    for (int i = 0; i < BLOCKS; i++)
        blocks[i] = new_filled(size_of(i), i);
    char *pages = mmap(NULL, MOST_MAPPINGS * page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    REQUIRE(pages != MAP_FAILED);
    use_up_mappings(pages, page);

    void *chain = NULL;
    for (size_t size = 64 * MIB; size >= 4 * KIB; size /= 4)
        hold_blocks(&chain, size, 32 * MIB);
    errno = EDOM;
    free_blocks(&chain);
    for (int i = 0; i < BLOCKS; i += 2)
        free(blocks[i]);
    bool kept_errno = errno == EDOM;

    REQUIRE(munmap(pages, MOST_MAPPINGS * page) == 0);
    use_every_size(NULL);
    for (int i = 1; i < BLOCKS; i += 2)
        REQUIRE(filled(blocks[i], i, size_of(i)));
    return verdict(kept_errno, "recovered; free %s errno", kept_errno ? "kept" : "changed");
}
