/* Every function of nodalloc.h links and works from C++. */
#include <nodalloc.h>

#include <cerrno>
#include <vector>

#include "tests/support/support.h"

static uint64_t figure(const char *name)
{
    uint64_t value = 0;
    REQUIRE(nodalloc_get_stat(name, &value) == 0);
    return value;
}

int main()
{
    REQUIRE(strcmp(nodalloc_version(), NODALLOC_VERSION) == 0);
    uint64_t before = figure("memory.allocated");
    std::vector<char> bytes(MIB);
    REQUIRE(figure("memory.allocated") >= before + bytes.size());

    REQUIRE(nodalloc_malloc_on_node(1, INT32_MAX) == nullptr && errno == EINVAL);
    REQUIRE(nodalloc_aligned_alloc_on_node(3, 1, 0) == nullptr && errno == EINVAL);
    REQUIRE(nodalloc_node_of(&before) == -1);
    REQUIRE(nodalloc_set_thread_node(-1) == 0);
    void *block = nodalloc_signal_malloc(100);
    REQUIRE(block != nullptr);
    nodalloc_signal_free(block);

    REQUIRE(nodalloc_set_option("purge_delay", "never") == 0);
    std::vector<char>().swap(bytes);
    nodalloc_thread_flush();
    REQUIRE(figure("memory.cached") == 0);
    REQUIRE(nodalloc_purge() >= MIB);
    REQUIRE(nodalloc_write_stats(STDOUT_FILENO, "text") == 0);
}
