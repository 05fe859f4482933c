/* topology_footprint LIBRARY: `ls` is hardly larger on a machine of 24 nodes and 384 CPUs. */
#include <sys/resource.h>
#include <sys/wait.h>

#include "tests/support/support.h"

#define BIG_MACHINE "pack:24 [numa] l3:1 core:8 pu:2"

enum { RUNS = 5 };

static long peak_kib_of_ls(const char *library, const char *layout)
{
    pid_t child = fork();
    REQUIRE(child >= 0);
    if (child == 0) {
        REQUIRE(freopen("/dev/null", "w", stdout) != NULL);
        REQUIRE(setenv("LD_PRELOAD", library, 1) == 0 && setenv("HWLOC_SYNTHETIC", layout, 1) == 0);
        execlp("ls", "ls", "/", (char *)NULL);
        _exit(EXIT_FAILURE);
    }
    int status = 0;
    struct rusage usage;
    REQUIRE(wait4(child, &status, 0, &usage) == child && status == 0);
    return usage.ru_maxrss;
}

/* The kernel's count varies with the addresses that the libraries are given. */
static long mean_peak_kib(const char *library, const char *layout)
{
    long total = 0;
    for (int run = 0; run < RUNS; run++)
        total += peak_kib_of_ls(library, layout);
    return total / RUNS;
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    long here = mean_peak_kib(argv[1], "");
    long there = mean_peak_kib(argv[1], BIG_MACHINE);
    printf("peak of ls: %ld KiB here, %ld KiB on %s\n", here, there, BIG_MACHINE);
    REQUIRE(there - here <= (long)(2 * MIB / KIB));
    return EXIT_SUCCESS;
}
