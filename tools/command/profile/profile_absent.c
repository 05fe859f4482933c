/* `nodalloc profile` in a build without its libraries. */
#include <err.h>
#include <stdlib.h>

#include "tools/command/profile/profile_command.h"

int profile_command(const target *flagged, const string_list *operands, const profile_flags *flags)
{
    (void)flagged;
    (void)operands;
    (void)flags;
    warnx("this build cannot read profiles: install the development packages of elfutils and zlib, "
          "and build again");
    return EXIT_FAILURE;
}
