#include <dlfcn.h>
#include <errno.h>
#include <sched.h>
#include <sys/resource.h>

#include "tests/support/cmocka.h"
#include "tests/support/support.h"
#include "tests/topology/sketch.h"
#include "topology/base/id_set.h"
#include "topology/base/machine.h"
#include "topology/discovery/hwloc_reader.h"
#include "topology/kernel/sysfs.h"

#define FOUR_PACKAGES "HWLOC_SYNTHETIC=pack:4 [numa] l3:2 core:2 pu:2"

static const topology *start(const char *setting, arena_unit unit, uint32_t count, numa_mode numa)
{
    char *environment[] = {(char *)setting, NULL};
    return topology_start(&(topology_request){
        .unit = unit, .count = count, .numa = numa, .environment = environment});
}

static const topology *by_node(const char *setting)
{
    return start(setting, ARENAS_NODE, 0, NUMA_AUTO);
}

static void a_synthetic_machine_gives_the_arenas_of_each_unit(void **state)
{
    (void)state;
    assert_string_equal(sketch(by_node(FOUR_PACKAGES)), "0:0-7 1:8-15 2:16-23 3:24-31");
    assert_int_equal(start(FOUR_PACKAGES, ARENAS_L3, 0, NUMA_AUTO)->arena_count, 8);
    assert_int_equal(start(FOUR_PACKAGES, ARENAS_CPU, 0, NUMA_AUTO)->arena_count, 32);
    assert_string_equal(sketch(start(FOUR_PACKAGES, ARENAS_COUNT, 1, NUMA_AUTO)), "-1:0-31");
}

static void a_synthetic_machine_places_no_pages(void **state)
{
    (void)state;
    for (numa_mode mode = NUMA_AUTO; mode <= NUMA_OFF; mode++) {
        const topology *layout = start(FOUR_PACKAGES, ARENAS_NODE, 0, mode);
        assert_int_equal(layout->policy, PLACE_NONE);
        assert_int_equal(layout->asked_policy, PLACE_NONE);
    }
}

static void off_skips_discovery(void **state)
{
    (void)state;
    const topology *layout = start(FOUR_PACKAGES, ARENAS_NODE, 0, NUMA_OFF);
    assert_int_equal(layout->node_count, 1);
    assert_int_equal(layout->arena_count, 1);
    assert_int_equal(layout->arena_node[0], NO_NODE);
}

static void nodes_below_the_package_keep_their_own_cpus(void **state)
{
    (void)state;
    assert_string_equal(sketch(by_node("HWLOC_SYNTHETIC=pack:2 l3:2 [numa] pu:2")),
                        "0:0-1 1:2-3 2:4-5 3:6-7");
    assert_string_equal(sketch(by_node("HWLOC_SYNTHETIC=pack:1 l2:2 [numa] core:2 pu:1")),
                        "0:0-1 1:2-3");
}

static void sparse_node_ids_are_the_kernels(void **state)
{
    (void)state;
    assert_string_equal(sketch(by_node("HWLOC_SYNTHETIC=numa:3(indexes=72,2,33) pu:2")),
                        "2:2-3 33:4-5 72:0-1");
}

static void overlapping_cpu_sets_give_each_cpu_one_node(void **state)
{
    (void)state;
    const topology *twins = by_node("HWLOC_SYNTHETIC=pack:2 [numa] [numa] pu:2");
    assert_int_equal(twins->node_count, 4);
    assert_string_equal(sketch(twins), "0:0-1 2:2-3");
    const topology *shared = by_node("HWLOC_SYNTHETIC=[numa] pack:2 [numa] pu:2");
    assert_int_equal(shared->node_count, 3);
    assert_string_equal(sketch(shared), "0:0-1 1:2-3");
}

static void gaps_in_the_cpu_numbers_are_offline_cpus(void **state)
{
    (void)state;
    const topology *layout = by_node("HWLOC_SYNTHETIC=numa:2 pu:2(indexes=4,5,9,11)");
    assert_int_equal(layout->cpu_count, 4);
    assert_true(topology_arena_of_cpu(layout, 0) < layout->arena_count);
    assert_string_equal(sketch(layout), "0:4-5 1:9,11");
}

static void no_l3_gives_an_arena_per_node(void **state)
{
    (void)state;
    assert_string_equal(
        sketch(start("HWLOC_SYNTHETIC=numa:2 core:2 pu:1", ARENAS_L3, 0, NUMA_AUTO)),
        "0:0-1 1:2-3");
}

static void a_machine_may_have_128_nodes_and_2048_cpus(void **state)
{
    (void)state;
    const topology *layout =
        start("HWLOC_SYNTHETIC=pack:128 [numa] core:8 pu:2", ARENAS_AUTO, 0, NUMA_AUTO);
    assert_int_equal(layout->node_count, 128);
    assert_int_equal(layout->arena_count, 2048);
    assert_int_equal(layout->arena_node[topology_arena_of_cpu(layout, 2047)], 127);
}

static void a_bad_layout_gives_this_machine(void **state)
{
    (void)state;
    static const char *const settings[] = {"HWLOC_SYNTHETIC=nonsense",
                                           "HWLOC_SYNTHETIC=", "HWLOC_XMLFILE=/no/such/file",
                                           "HWLOC_XMLFILE=-"};
    const topology *real = by_node(NULL);
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        const topology *layout = by_node(settings[i]);
        assert_true(layout->machine->is_this_system);
        assert_int_equal(layout->node_count, real->node_count);
        assert_int_equal(layout->cpu_count, real->cpu_count);
    }
}

static void hwloc_and_sysfs_agree_on_this_machine(void **state)
{
    (void)state;
    id_set nodes;
    if (!sysfs_read_nodes(&nodes))
        skip();
    machine *listed = sysfs_read_machine(&nodes);
    sysfs_read_l3(listed);
    const machine *found = hwloc_read_machine(NULL, true);
    assert_non_null(found);
    assert_int_equal(found->node_count, listed->node_count);
    assert_int_equal(found->cpu_limit, listed->cpu_limit);
    for (uint32_t cpu = 0; cpu < found->cpu_limit; cpu++) {
        assert_int_equal(found->cpus[cpu].online, listed->cpus[cpu].online);
        assert_int_equal(found->cpus[cpu].node, listed->cpus[cpu].node);
        assert_int_equal(found->cpus[cpu].l3 == found->cpus[0].l3,
                         listed->cpus[cpu].l3 == listed->cpus[0].l3);
    }
}

static void hwloc_is_loaded_only_for_the_caches(void **state)
{
    (void)state;
    id_set nodes;
    if (!sysfs_read_nodes(&nodes))
        skip();
    bool filtered = status_kib("Seccomp") != 0;
    for (arena_unit unit = ARENAS_AUTO; unit <= ARENAS_COUNT; unit++) {
        const char *source = unit == ARENAS_L3 && !filtered ? "through hwloc" : "through /sys";
        assert_non_null(strstr(start(NULL, unit, 1, NUMA_AUTO)->findings, source));
    }
}

static void discovery_leaves_no_trace(void **state)
{
    (void)state;
    int free_descriptor = dup(STDERR_FILENO);
    close(free_descriptor);
    /* More rounds than glibc has namespaces. */
    for (int round = 0; round < 20; round++) {
        errno = EDOM;
        assert_int_equal(by_node(FOUR_PACKAGES)->node_count, 4);
        assert_int_equal(errno, EDOM);
    }
    assert_null(dlerror());
    assert_null(getenv("HWLOC_PLUGINS_PATH"));
    assert_null(dlsym(RTLD_DEFAULT, "hwloc_topology_init"));
    assert_int_equal(dup(STDERR_FILENO), free_descriptor);
}

static const topology *start_with_none_of(int resource)
{
    struct rlimit usual;
    assert_int_equal(getrlimit(resource, &usual), 0);
    assert_int_equal(setrlimit(resource, &(struct rlimit){0, usual.rlim_max}), 0);
    const topology *layout = start(FOUR_PACKAGES, ARENAS_AUTO, 0, NUMA_AUTO);
    assert_int_equal(setrlimit(resource, &usual), 0);
    return layout;
}

static void without_files_cpus_still_have_their_own_arenas(void **state)
{
    (void)state;
    const topology *layout = start_with_none_of(RLIMIT_NOFILE);
    assert_null(dlerror());
    assert_non_null(strstr(layout->findings, "hwloc is missing or failed"));
    assert_non_null(strstr(layout->findings, "arenas belong to no node"));
    assert_int_equal(layout->arena_node[0], NO_NODE);
    for (uint32_t cpu = 0; cpu + 1 < ID_LIMIT; cpu++)
        assert_int_not_equal(topology_arena_of_cpu(layout, cpu),
                             topology_arena_of_cpu(layout, cpu + 1));
}

static void without_memory_there_is_one_arena(void **state)
{
    (void)state;
    const topology *layout = start_with_none_of(RLIMIT_AS);
    assert_string_equal(sketch(layout), "-1:0");
    assert_int_equal(topology_arena_of_cpu(layout, 5), 0);
}

static void current_cpu_follows_the_thread(void **state)
{
    (void)state;
    cpu_set_t allowed;
    assert_int_equal(sched_getaffinity(0, sizeof allowed, &allowed), 0);
    for (uint32_t cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (!CPU_ISSET(cpu, &allowed))
            continue;
        cpu_set_t only;
        CPU_ZERO(&only);
        CPU_SET(cpu, &only);
        assert_int_equal(sched_setaffinity(0, sizeof only, &only), 0);
        assert_int_equal(current_cpu(), cpu);
    }
    assert_int_equal(sched_setaffinity(0, sizeof allowed, &allowed), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_synthetic_machine_gives_the_arenas_of_each_unit),
        cmocka_unit_test(a_synthetic_machine_places_no_pages),
        cmocka_unit_test(off_skips_discovery),
        cmocka_unit_test(nodes_below_the_package_keep_their_own_cpus),
        cmocka_unit_test(sparse_node_ids_are_the_kernels),
        cmocka_unit_test(overlapping_cpu_sets_give_each_cpu_one_node),
        cmocka_unit_test(gaps_in_the_cpu_numbers_are_offline_cpus),
        cmocka_unit_test(no_l3_gives_an_arena_per_node),
        cmocka_unit_test(a_machine_may_have_128_nodes_and_2048_cpus),
        cmocka_unit_test(a_bad_layout_gives_this_machine),
        cmocka_unit_test(hwloc_and_sysfs_agree_on_this_machine),
        cmocka_unit_test(hwloc_is_loaded_only_for_the_caches),
        cmocka_unit_test(discovery_leaves_no_trace),
        cmocka_unit_test(without_files_cpus_still_have_their_own_arenas),
        cmocka_unit_test(without_memory_there_is_one_arena),
        cmocka_unit_test(current_cpu_follows_the_thread),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
