#include "topology/discovery/hwloc_library.h"

#include "topology/discovery/private_library.h"

#if defined(HAVE_HWLOC)

bool hwloc_library_open(hwloc_library *self, char **settings)
{
    if (!private_library_open("libhwloc.so.15", settings))
        return false;
    bool complete = true;
#define FIND(name) \
    complete &= (*(void **)&self->name = private_library_find("hwloc_" #name)) != NULL;
    HWLOC_FUNCTIONS(FIND)
    return complete;
}

void hwloc_library_close(void)
{
    private_library_close();
}

#endif
