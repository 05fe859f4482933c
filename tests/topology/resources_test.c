/* Reading a process's limits from made-up /proc and /sys trees. */
#include "topology/kernel/resources.h"

#include <ftw.h>
#include <limits.h>
#include <sys/stat.h>

#include "tests/support/cmocka.h"
#include "tests/support/support.h"

#define GROUPS "/proc/self/cgroup"
#define TOP "/sys/fs/cgroup"
#define HUGE "/sys/kernel/mm/transparent_hugepage"
#define NONE_IN_VERSION_1 "9223372036854771712\n"

enum { MACHINE_CPUS = 64, FEW_CPUS = 2 };

static char root[PATH_MAX];

static int make_root(void **state)
{
    (void)state;
    snprintf(root, sizeof root, "%s/resources-XXXXXX", P_tmpdir);
    return mkdtemp(root) == NULL;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status;
    (void)kind;
    (void)walk;
    return remove(path);
}

static int remove_root(void **state)
{
    (void)state;
    return nftw(root, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

static void put(const char *name, const char *text)
{
    char path[2 * PATH_MAX];
    snprintf(path, sizeof path, "%s%s", root, name);
    for (char *slash = path + strlen(root); (slash = strchr(slash + 1, '/')) != NULL;) {
        *slash = '\0';
        mkdir(path, 0700);
        *slash = '/';
    }
    FILE *file = fopen(path, "w");
    REQUIRE(file != NULL && fputs(text, file) >= 0 && fclose(file) == 0);
}

static resources found(void)
{
    return resources_read(root, MACHINE_CPUS, FEW_CPUS);
}

static void assert_limits(uint64_t memory, uint32_t cpus)
{
    assert_int_equal(found().memory_limit, memory);
    assert_int_equal(found().cpu_count, cpus);
}

static void without_files_there_are_no_limits(void **state)
{
    (void)state;
    assert_limits(0, MACHINE_CPUS);
    assert_int_equal(found().huge_mode, KERNEL_HUGE_ON_REQUEST);
}

static void strict_overcommit_is_a_limit(void **state)
{
    (void)state;
    put("/proc/meminfo", "MemTotal:  9999999 kB\nCommitLimit:     4096 kB\nCommitted_AS: 1 kB\n");
    put("/proc/sys/vm/overcommit_memory", "0\n");
    assert_limits(0, MACHINE_CPUS);
    put("/proc/sys/vm/overcommit_memory", "2\n");
    assert_limits(1 << 20, MACHINE_CPUS);
}

static void huge_pages_are_as_the_kernel_says(void **state)
{
    (void)state;
    put(HUGE "/enabled", "[always] madvise never\n");
    assert_int_equal(found().huge_mode, KERNEL_HUGE_ALWAYS);
    put(HUGE "/enabled", "always [madvise] never\n");
    assert_int_equal(found().huge_mode, KERNEL_HUGE_ON_REQUEST);
    put(HUGE "/enabled", "always madvise [never]\n");
    assert_int_equal(found().huge_mode, KERNEL_HUGE_NEVER);
}

static void each_size_of_huge_page_has_its_own_setting(void **state)
{
    (void)state;
    static const struct {
        const char *top, *whole, *smaller;
        kernel_huge_mode mode;
        bool spares_advice;
    } cases[] = {
        {"[always]", "[never]", "[inherit]", KERNEL_HUGE_NEVER, true},
        {"[never]", "[always]", "[never]", KERNEL_HUGE_ALWAYS, false},
        {"[never]", "[always]", "[inherit]", KERNEL_HUGE_ALWAYS, false},
        {"[never]", "[madvise]", "[never]", KERNEL_HUGE_ON_REQUEST, true},
        {"[madvise]", "[inherit]", "[always]", KERNEL_HUGE_ON_REQUEST, true},
        {"[always]", "[inherit]", "[never]", KERNEL_HUGE_ALWAYS, false},
        {"[always]", "[inherit]", "[inherit]", KERNEL_HUGE_ALWAYS, true},
        {"[always]", "[inherit]", "[always]", KERNEL_HUGE_ALWAYS, true},
    };
    if (getpagesize() != 4096)
        skip();
    assert_false(found().spares_advice); /* nothing is known */
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        put(HUGE "/enabled", cases[i].top);
        put(HUGE "/hugepages-2048kB/enabled", cases[i].whole);
        put(HUGE "/hugepages-64kB/enabled", cases[i].smaller);
        assert_int_equal(found().huge_mode, cases[i].mode);
        assert_int_equal(found().spares_advice, cases[i].spares_advice);
    }
}

static void version_2_has_the_lower_of_max_and_high(void **state)
{
    (void)state;
    put(GROUPS, "0::/job\n");
    put(TOP "/job/memory.max", "max\n");
    put(TOP "/job/memory.high", "max\n");
    put(TOP "/job/cpu.max", "max 100000\n");
    assert_limits(0, MACHINE_CPUS);
    put(TOP "/job/memory.high", "8589934592\n");
    assert_limits(8 * GIB, MACHINE_CPUS);
    put(TOP "/job/memory.max", "314572800\n");
    assert_limits(300 * MIB, MACHINE_CPUS);
}

static void the_lowest_of_nested_groups_counts(void **state)
{
    (void)state;
    put(GROUPS, "0::/a.slice/b:c d/e\n");
    put(TOP "/a.slice/b:c d/e/memory.max", "3000\n");
    put(TOP "/a.slice/b:c d/e/below/memory.max", "1\n");
    put(TOP "/a.slice/beside/memory.max", "1\n");
    put(TOP "/a.slice/b:c d/cpu.max", "800000 100000\n");
    assert_limits(3000, 8);
    put(TOP "/a.slice/memory.high", "2000\n");
    put(TOP "/a.slice/cpu.max", "1600000 100000\n");
    assert_limits(2000, 8);
}

static void a_container_has_its_group_at_the_top(void **state)
{
    (void)state;
    put(TOP "/memory.max", "5000\n");
    put(TOP "/cpu.max", "400000 100000\n");
    put(GROUPS, "0::/\n");
    assert_limits(5000, 4);
    put(GROUPS, "0::/system.slice/docker-1f.scope\n"); /* without a namespace */
    assert_limits(5000, 4);
}

static void version_1_has_a_tree_for_each_controller(void **state)
{
    (void)state;
    put(GROUPS, "12:cpuset:/other\n5:cpuacct,cpu:/p/q\n4:memory:/m/n\n1:name=systemd:/x\n0::/x\n");
    put(TOP "/memory/m/n/memory.limit_in_bytes", NONE_IN_VERSION_1);
    put(TOP "/memory/memory.limit_in_bytes", NONE_IN_VERSION_1);
    put(TOP "/cpu/p/q/cpu.cfs_quota_us", "-1\n");
    put(TOP "/cpu/p/q/cpu.cfs_period_us", "100000\n");
    put(TOP "/cpu/other/cpu.cfs_quota_us", "100000\n");
    put(TOP "/cpu/other/cpu.cfs_period_us", "100000\n");
    assert_limits(0, MACHINE_CPUS);
    put(TOP "/memory/m/memory.limit_in_bytes", "7000\n");
    put(TOP "/cpu/p/cpu.cfs_quota_us", "300000\n");
    put(TOP "/cpu/p/cpu.cfs_period_us", "50000\n");
    assert_limits(7000, 6);
}

static void a_version_1_container_has_its_groups_at_the_top(void **state)
{
    (void)state;
    put(GROUPS, "4:memory:/docker/1f\n3:cpu,cpuacct:/docker/1f\n");
    put(TOP "/memory/memory.limit_in_bytes", "9000\n");
    put(TOP "/cpu/cpu.cfs_quota_us", "250000\n");
    put(TOP "/cpu/cpu.cfs_period_us", "100000\n");
    assert_limits(9000, 3);
}

static void cpus_are_the_fewest_of_machine_affinity_and_quota(void **state)
{
    (void)state;
    put("/proc/self/status", "Name:\tjob\nCpus_allowed:\tff0f\nCpus_allowed_list:\t0-3,8-15\n");
    assert_limits(0, 12);
    put(GROUPS, "0::/\n");
    put(TOP "/cpu.max", "10000000 100000\n");
    assert_limits(0, 12);
    put(TOP "/cpu.max", "1000 100000\n");
    assert_limits(0, 1);
    assert_int_equal(resources_read(root, FEW_CPUS, FEW_CPUS).cpu_count, FEW_CPUS);
    put(TOP "/cpu.max", "max 100000\n");
    put("/proc/self/status", "Name:\tjob\nCpus_allowed_list:\t0-255\n");
    assert_limits(0, MACHINE_CPUS);
}

static void garbage_sets_no_limit(void **state)
{
    (void)state;
    const char *texts[] = {"",     "\n",     ":",     "::\n",
                           "0:\n", "0::",    "0::\n", "0::x\n",
                           "-5\n", "junk\n", " \n",   "99999999999999999999999999\n"};
    const char *files[] = {TOP "/memory.max", TOP "/memory.high", TOP "/cpu.max",
                           "/proc/self/status", HUGE "/enabled"};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        if (strncmp(texts[i], "0:", 2) != 0) {
            for (size_t file = 0; file < COUNT_OF(files); file++)
                put(files[file], texts[i]);
        }
        put(GROUPS, texts[i]);
        assert_limits(0, MACHINE_CPUS);
        put(GROUPS, "0::/\n");
        assert_limits(0, MACHINE_CPUS);
    }
    put(TOP "/cpu.max", "100000 0\n");
    put("/proc/self/status", "Name:\tjob\nCpus_allowed_list:\t7-\n");
    assert_limits(0, MACHINE_CPUS);
}

static void a_path_that_is_too_long_still_has_its_ancestors_read(void **state)
{
    (void)state;
    char line[PATH_MAX + 100] = "0::/job/";
    memset(line + strlen(line), 'x', PATH_MAX);
    line[strlen(line)] = '\n';
    put(GROUPS, line);
    put(TOP "/job/memory.max", "4000\n");
    assert_limits(4000, MACHINE_CPUS);
}

#define IN_A_TREE(test) cmocka_unit_test_setup_teardown(test, make_root, remove_root)

int main(void)
{
    const struct CMUnitTest tests[] = {
        IN_A_TREE(without_files_there_are_no_limits),
        IN_A_TREE(huge_pages_are_as_the_kernel_says),
        IN_A_TREE(strict_overcommit_is_a_limit),
        IN_A_TREE(each_size_of_huge_page_has_its_own_setting),
        IN_A_TREE(version_2_has_the_lower_of_max_and_high),
        IN_A_TREE(the_lowest_of_nested_groups_counts),
        IN_A_TREE(a_container_has_its_group_at_the_top),
        IN_A_TREE(version_1_has_a_tree_for_each_controller),
        IN_A_TREE(a_version_1_container_has_its_groups_at_the_top),
        IN_A_TREE(cpus_are_the_fewest_of_machine_affinity_and_quota),
        IN_A_TREE(garbage_sets_no_limit),
        IN_A_TREE(a_path_that_is_too_long_still_has_its_ancestors_read),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
