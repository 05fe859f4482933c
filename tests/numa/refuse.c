/* numa_refuse all|mbind COMMAND...: runs it with policy calls refused, as containers do. */
#include "tests/support/seccomp.h"

int main(int argc, char **argv)
{
    REQUIRE(argc > 2);
    refuse_system_call(SYS_mbind);
    if (strcmp(argv[1], "all") == 0) {
        refuse_system_call(SYS_get_mempolicy);
        refuse_system_call(SYS_set_mempolicy);
    }
    execvp(argv[2], argv + 2);
    perror(argv[2]);
    return EXIT_FAILURE;
}
