/* A plugin bound directly to the C library (as with RTLD_DEEPBIND) returns
 * blocks from the C library's own malloc, and the host resizes and frees them.
 * The data must survive and the host must not crash. */
#include <dlfcn.h>
#include <gnu/lib-names.h>

#include "tests/dropin/dropin.h"

int main(void)
{
    void *libc = dlopen(LIBC_SO, RTLD_NOW | RTLD_NOLOAD);
    REQUIRE(libc != NULL);
    void *(*plugin_malloc)(size_t) = (void *(*)(size_t))dlsym(libc, "malloc");
    int tried = 0;
    int intact = 0;
    for (size_t size = 24; size < 4 * MIB; size *= 4, tried++) {
        char *dropped = plugin_malloc(size);
        char *kept = plugin_malloc(size);
        REQUIRE(dropped != NULL && kept != NULL);
        memset(kept, 7, size);
        free(dropped);
        char *grown = realloc(kept, size * 3);
        intact += grown != NULL && filled(grown, 7, size);
        free(grown);
    }
    return verdict(intact == tried, "%d of %d foreign blocks intact", intact, tried);
}
