/* A program with its own hwloc and libnuma. nodalloc must neither call them nor replace them. */
#include <dlfcn.h>
#include <errno.h>

#include "tests/numa/other_version.h"
#include "tests/support/support.h"

int main(void)
{
    REQUIRE(errno == 0 && dlerror() == NULL);
    for (int i = 0; i < 100; i++)
        REQUIRE(malloc(MIB) != NULL);
    REQUIRE(other_version_calls == 0);
    REQUIRE(hwloc_topology_init() == 1);
    REQUIRE(numa_node_size64() == 2);
    REQUIRE(mbind() == 3);
    REQUIRE(dlsym(RTLD_DEFAULT, "hwloc_topology_load") == NULL);
    REQUIRE(dlsym(RTLD_DEFAULT, "numa_available") == NULL);
    return EXIT_SUCCESS;
}
