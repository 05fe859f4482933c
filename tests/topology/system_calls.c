/* Pins the system calls of topology/, as docs/numa.md lists them. The guest runs it on several
 * nodes too.
 *
 * With rseq turned off, it also tries a machine whose vDSO has no getcpu, as on aarch64. */
#include <sys/resource.h>

#include "tests/support/program.h"
#include "tests/topology/allow_only.h"
#include "topology/base/machine.h"

static bool without_vdso;

uintptr_t __real_vdso_find(const char *name);
uintptr_t __wrap_vdso_find(const char *name);
uintptr_t __wrap_vdso_find(const char *name)
{
    return without_vdso ? 0 : __real_vdso_find(name);
}

static void use(const topology *layout)
{
    void *page = (void *)((uintptr_t)&layout & -(uintptr_t)getpagesize());
    uint32_t cpu = current_cpu();
    REQUIRE(topology_arena_of_cpu(layout, cpu) < layout->arena_count);
    REQUIRE(topology_adopt_cpu(layout, cpu) < layout->arena_count);
    REQUIRE(topology_arena_of_cpu(layout, layout->cpu_limit) < layout->arena_count);
    placement_apply(page, 0, layout->policy, layout->nodes[0].id);
}

/* `extra` is a call that the options may add, or SYS_exit_group. */
static void require_survival(arena_unit unit, numa_mode numa, unsigned extra, bool has_files)
{
    pid_t child = fork();
    REQUIRE(child >= 0);
    if (child == 0) {
        /* Only the last three may follow start-up. The filter on top of this one takes prctl. */
        const unsigned calls[] = {SYS_openat, SYS_read,  SYS_close,      SYS_mmap, SYS_munmap,
                                  SYS_prctl,  SYS_write, SYS_exit_group, extra};
        REQUIRE(has_files || setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0}) == 0);
        allow_only(calls, COUNT_OF(calls));
        const topology *layout =
            topology_start(&(topology_request){.unit = unit, .count = 2, .numa = numa});
        allow_only(calls + COUNT_OF(calls) - 3, 3);
        use(layout);
        _exit(EXIT_SUCCESS);
    }
    if (!child_succeeds(child)) {
        fprintf(stderr, "failed with unit %d, mode %d, files %d\n", unit, numa, has_files);
        exit(EXIT_FAILURE);
    }
}

static void *note_cpu(void *cpu)
{
    *(uint32_t *)cpu = current_cpu();
    REQUIRE(current_cpu() == *(uint32_t *)cpu);
    return NULL;
}

static void threads_take_arenas_in_turn(void)
{
    const topology *layout = topology_start(&(topology_request){0});
    REQUIRE(strstr(layout->findings, "threads take arenas in turn") != NULL);
    REQUIRE(layout->node_count == 1 || layout->arena_node[0] == NO_NODE);
    for (uint32_t turn = 0, cpu = 0; turn < 2 * layout->cpu_count; turn++) {
        join_thread(start_thread(note_cpu, &cpu));
        REQUIRE(cpu == turn % layout->cpu_count);
    }
    layout = topology_start(&(topology_request){.numa = NUMA_FIRST_TOUCH});
    REQUIRE(strstr(layout->findings, "in turn") == NULL);
}

/* Where nothing else tells the CPU, these modes ask the kernel. */
static void try_defaults_and_modes(unsigned for_the_cpu)
{
    for (int has_files = 0; has_files < 2; has_files++) {
        require_survival(ARENAS_AUTO, NUMA_AUTO, SYS_exit_group, has_files);
        require_survival(ARENAS_AUTO, NUMA_OFF, SYS_exit_group, has_files);
        require_survival(ARENAS_COUNT, NUMA_AUTO, SYS_exit_group, has_files);
        require_survival(ARENAS_AUTO, NUMA_INTERLEAVE, SYS_mbind, has_files);
        require_survival(ARENAS_AUTO, NUMA_FIRST_TOUCH, for_the_cpu, has_files);
        for (arena_unit unit = ARENAS_NODE; unit <= ARENAS_CPU; unit++)
            require_survival(unit, NUMA_AUTO, for_the_cpu, has_files);
    }
}

int main(int argc, char **argv)
{
    without_vdso = argc == 2 && strcmp(argv[1], "without-vdso") == 0;
    refuse_system_call(SYS_acct); /* skips the test where there are no filters */
    if (without_vdso) {
        try_defaults_and_modes(SYS_getcpu);
        threads_take_arenas_in_turn();
        return EXIT_SUCCESS;
    }
#if defined(__x86_64__)
    try_defaults_and_modes(SYS_exit_group);
    require_survival(ARENAS_AUTO, NUMA_PREFER, SYS_mbind, true);
    require_survival(ARENAS_AUTO, NUMA_BIND, SYS_mbind, true);
#else
    try_defaults_and_modes(SYS_getcpu);
#endif
    return EXIT_SUCCESS;
}
