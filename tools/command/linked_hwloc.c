/* In place of hwloc_library.c. No program shares this process, so hwloc is just linked. */
#include <unistd.h>

#include "topology/discovery/hwloc_library.h"

static char **own_environment;

bool hwloc_library_open(hwloc_library *self, char **settings)
{
#define LINK(name) self->name = hwloc_##name;
    HWLOC_FUNCTIONS(LINK)
    own_environment = environ;
    environ = settings;
    return true;
}

void hwloc_library_close(void)
{
    environ = own_environment;
}
