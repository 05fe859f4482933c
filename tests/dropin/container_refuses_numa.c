/* A container refuses the NUMA policy calls with EPERM, pins the program to its
 * highest CPU, and no file (so nothing in /sys or /proc) can be opened.
 * Allocation must work in all threads and print nothing to stderr. */
#include <sched.h>

#include "tests/dropin/dropin.h"
#include "tests/support/seccomp.h"

BEFORE_CONSTRUCTORS(forbid_files)
{
    if (argc > 1)
        set_limit(RLIMIT_NOFILE, 0);
}

static void pin_to_highest_cpu(void)
{
    cpu_set_t cpus;
    REQUIRE(sched_getaffinity(0, sizeof cpus, &cpus) == 0);
    int last = CPU_SETSIZE - 1;
    while (!CPU_ISSET(last, &cpus))
        last--;
    CPU_ZERO(&cpus);
    CPU_SET(last, &cpus);
    REQUIRE(sched_setaffinity(0, sizeof cpus, &cpus) == 0);
}

static void enter_container(void)
{
    static const unsigned refused[] = {SYS_mbind, SYS_set_mempolicy, SYS_get_mempolicy,
                                       SYS_move_pages, SYS_migrate_pages};
    pin_to_highest_cpu();
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        refuse_system_call(refused[i]);
    REQUIRE(dup2(memfd_create("stderr", 0), STDERR_FILENO) == STDERR_FILENO);
    restart_with("inside");
}

int main(int argc, char **argv)
{
    (void)argv;
    if (argc == 1)
        enter_container();
    use_every_size(NULL);
    join_thread(start_thread(use_every_size, NULL));
    long noise = lseek(STDERR_FILENO, 0, SEEK_END);
    return verdict(noise == 0, "%ld bytes on standard error", noise);
}
