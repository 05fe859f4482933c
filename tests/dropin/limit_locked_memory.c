/* An unprivileged audio program locks all future mappings, with the usual limit of 8 MiB. Even an
 * inaccessible reservation then counts against it. The program must get half of the limit. */
#include <linux/capability.h>
#include <sys/syscall.h>

#include "tests/dropin/dropin.h"

enum { LIMIT_MIB = 8 };

static void drop_capabilities(void)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = {0};
    REQUIRE(syscall(SYS_capset, &header, none) == 0);
}

int main(void)
{
    set_limit(RLIMIT_MEMLOCK, LIMIT_MIB * MIB);
    drop_capabilities();
    if (mlockall(MCL_FUTURE) != 0)
        skip_because("memory cannot be locked here");
    void *chain = NULL;
    size_t got = hold_blocks(&chain, 1000, LIMIT_MIB / 2 * MIB) / KIB;
    free_blocks(&chain);
    return verdict(got >= LIMIT_MIB / 2 * KIB, "got %zu KiB under a limit of %d MiB", got,
                   LIMIT_MIB);
}
