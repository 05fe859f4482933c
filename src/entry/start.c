/* Start-up. Calls that come before it are served by the boot arena, so nobody ever waits for it. */
#include <errno.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "arenas/base/clock.h"
#include "arenas/base/policy.h"
#include "arenas/base/system.h"
#include "src/cache/thread.h"
#include "src/entry/announce.h"
#include "src/entry/outside.h"
#include "src/heap/background.h"
#include "src/heap/shrink.h"
#include "src/options/glibc_settings.h"
#include "src/options/settings.h"
#include "src/profile/profile.h"
#include "src/report/profile_file.h"
#include "src/report/report.h"
#include "src/secret/secret_heap.h"
#include "topology/kernel/resources.h"

/* glibc passes constructors the arguments of main. A library that is loaded late, or that starts
 * before the C library, may find only one of the two environments set. */
static char *const *environment_to_obey(char **passed)
{
    if (getauxval(AT_SECURE) != 0)
        return NULL;
    return environ != NULL ? environ : passed;
}

/* Returns the CPUs that the process may use. */
static uint32_t learn_resources(uint32_t machine_cpus)
{
    if (!option_is_obeyed(OPTION_PURGE_DELAY))
        return machine_cpus;
    resources found = resources_read("", machine_cpus, BUDGET_BASE_CPUS);
    /* A huge page replaces a page of page-table entries, each for a page. */
    size_t page = system_page_size();
    relaxed_store(&policy.huge_page_bytes, page / sizeof(uint64_t) * page);
    relaxed_store(&policy.kernel_huge_pages, found.huge_mode == KERNEL_HUGE_ALWAYS  ? HUGE_ALWAYS
                                             : found.huge_mode == KERNEL_HUGE_NEVER ? HUGE_NEVER
                                                                                    : HUGE_AUTO);
    relaxed_store(&policy.spares_advice, found.spares_advice);
    relaxed_store(&policy.group_limit, found.memory_limit);
    return found.cpu_count;
}

static void write_complaints(const topology *layout)
{
    if (layout->complaints[0] == '\0')
        return;
    char buffer[TOPOLOGY_COMPLAINTS_BYTES];
    text out = text_to_fd(STDERR_FILENO, buffer, sizeof buffer);
    text_put(&out, layout->complaints);
    text_flush(&out);
}

/* The earliest priority that a program may use, for the sake of static links. */
__attribute__((constructor(101))) static void start(int argc, char **argv, char **envp)
{
    (void)argc;
    (void)argv;
    int saved_errno = errno;
    char *const *environment = environment_to_obey(envp);
    clock_start();
    topology_request request = options_topology_request(settings_read(environment), environment);
    const topology *layout = topology_start(&request);
    write_complaints(layout);
    settings_apply(learn_resources(layout->cpu_count));
    glibc_settings_read(environment);
    announce_standing_aside(environment);
    atomic_fetch_or_explicit(&features, setting(OPTION_CHECK) != 0, memory_order_relaxed);
    secret_start(setting(OPTION_SECRET) != 0);
    arena_table_start(layout, request.numa != NUMA_AUTO);
    threads_start(shrink_at_thread_exit);
    report_start(layout);
    profile_file_start();
    profile_apply_option();
    outside_start(layout);
    if (setting(OPTION_BACKGROUND_THREAD) != 0)
        background_start();
    errno = saved_errno;
}
