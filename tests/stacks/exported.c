/* The unwinder leaves out the frames of its own file, so the test keeps it in a library. */
#include "tests/stacks/exported.h"

#include <unistd.h>

#include "arenas/base/system.h"

size_t system_page_size(void)
{
    return (size_t)getpagesize();
}

void walk_stack(frame_visitor *visit, void *context)
{
    unwinder_walk(visit, context);
}
