/* In a build without the libraries of `nodalloc profile`. */
#include <err.h>

#include "tools/command/numa/sites.h"

bool heap_reading_name_sites(heap_reading *self)
{
    (void)self;
    warnx("this build cannot name functions: install the development packages of elfutils and "
          "zlib, and build again");
    return false;
}
