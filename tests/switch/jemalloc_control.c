/* mallctl and malloc_stats_print, as jemalloc's manual describes them and programs use them. */
#include <errno.h>
#include <jemalloc/jemalloc.h>

#include "tests/switch/blocks.h"

static const char *name_with(const char *pattern, unsigned number)
{
    static char name[64];
    const char *mark = strchr(pattern, '#');
    snprintf(name, sizeof name, "%.*s%u%s", (int)(mark - pattern), pattern, number, mark + 1);
    return name;
}

#define READ(type, name) ((type)read_value(name, sizeof(type)))
#define WRITE(type, name, value) mallctl(name, NULL, NULL, &(type){value}, sizeof(type))

static uint64_t read_value(const char *name, size_t size)
{
    uint64_t value = 0;
    if (mallctl(name, &value, &size, NULL, 0) != 0)
        requirement_failed(__FILE__, __LINE__, name);
    return value;
}

static int act(const char *name)
{
    return mallctl(name, NULL, NULL, NULL, 0);
}

static size_t fresh(const char *name)
{
    REQUIRE(WRITE(uint64_t, "epoch", 1) == 0);
    return READ(size_t, name);
}

static void figures_follow_the_heap(void)
{
    size_t before = fresh("stats.allocated");
    void **spike = make_spike();
    size_t allocated = fresh("stats.allocated");
    REQUIRE(grew_by_a_spike(before, allocated));
    REQUIRE(allocated <= READ(size_t, "stats.active"));
    REQUIRE(READ(size_t, "stats.active") <= READ(size_t, "stats.resident"));
    REQUIRE(READ(size_t, "stats.active") <= READ(size_t, "stats.mapped"));
    REQUIRE(READ(size_t, "stats.metadata") > 0 && READ(size_t, "stats.metadata") < allocated);
    REQUIRE(READ(size_t, "stats.arenas.4096.small.allocated") >= SPIKE_BYTES);
    REQUIRE(READ(size_t, "stats.arenas.4096.small.allocated") +
                READ(size_t, "stats.arenas.4096.large.allocated") ==
            allocated);
    REQUIRE(READ(size_t, "stats.arenas.4096.pactive") ==
            READ(size_t, "stats.active") / READ(size_t, "arenas.page"));
    free_spike(spike);
    REQUIRE(fresh("stats.allocated") < before + 4 * MIB);
}

/* Also when a purge has taken pages out of superblocks that are still in use. */
static void metadata_is_nodallocs_own_figure(void)
{
    int (*get_stat)(const char *, uint64_t *) =
        (int (*)(const char *, uint64_t *))dlsym(RTLD_DEFAULT, "nodalloc_get_stat");
    if (get_stat == NULL)
        return;
    void **spike = make_spike();
    for (size_t i = 0; i < SPIKE_BLOCKS; i++) {
        if (i % 16 != 0) {
            free(spike[i]);
            spike[i] = NULL;
        }
    }
    REQUIRE(act("arena.4096.purge") == 0);
    uint64_t metadata = 0;
    REQUIRE(get_stat("memory.metadata", &metadata) == 0 && metadata > 0);
    REQUIRE(fresh("stats.metadata") == metadata);
    free_spike(spike);
}

/* As Redis works out its fragmentation. */
static void size_classes_add_up(void)
{
    void **spike = make_spike();
    REQUIRE(WRITE(uint64_t, "epoch", 1) == 0);
    size_t mib[4];
    size_t length = COUNT_OF(mib);
    REQUIRE(mallctlnametomib("arenas.bin.0.size", mib, &length) == 0 && length == 4);
    size_t in_use = 0;
    unsigned count = READ(unsigned, "arenas.nbins");
    for (unsigned bin = 0; bin < count; bin++) {
        size_t size = 0;
        mib[2] = bin;
        REQUIRE(mallctlbymib(mib, length, &size, &(size_t){sizeof size}, NULL, 0) == 0);
        REQUIRE(nallocx(size, 0) == size);
        size_t blocks = READ(size_t, name_with("stats.arenas.4096.bins.#.curregs", bin));
        size_t slabs = READ(size_t, name_with("stats.arenas.4096.bins.#.curslabs", bin));
        size_t per_slab = READ(uint32_t, name_with("arenas.bin.#.nregs", bin));
        REQUIRE(blocks <= slabs * per_slab);
        REQUIRE(per_slab * size <= READ(size_t, name_with("arenas.bin.#.slab_size", bin)));
        in_use += size == SPIKE_BLOCK_BYTES ? blocks * size : 0;
    }
    REQUIRE(grew_by_a_spike(0, in_use));
    mib[2] = count + 1;
    REQUIRE(mallctlbymib(mib, length, NULL, NULL, NULL, 0) == ENOENT);
    free_spike(spike);
}

static void purge_all(void)
{
    REQUIRE(act("thread.tcache.flush") == 0 && act("arena.4096.purge") == 0);
}

static void purge_as_redis_does(void)
{
    unsigned all = READ(unsigned, "arenas.narenas");
    REQUIRE(act(name_with("arena.#.purge", all)) == 0);
    REQUIRE(READ(size_t, name_with("stats.arenas.#.pactive", all)) != 0);
}

static void purges_give_pages_back(void)
{
    require_purge_by(purge_all);
    require_purge_by(purge_as_redis_does);
}

static void errors_are_the_manuals(void)
{
    static const char *const unknown[] = {"",
                                          "stats",
                                          "stats.",
                                          "stats.allocated.x",
                                          "no.such.name",
                                          "arena.A.purge",
                                          "arena.4000.purge",
                                          "arena.99999999999999999999999.purge",
                                          "a.b.c.d.e.f.g.h.i"};
    for (size_t i = 0; i < COUNT_OF(unknown); i++)
        REQUIRE(act(unknown[i]) == ENOENT);
    size_t mib[8];
    size_t length = COUNT_OF(mib);
    REQUIRE(mallctlnametomib("no.such.name", mib, &length) == ENOENT);
    length = 2;
    REQUIRE(mallctlnametomib("stats.arenas", mib, &length) == 0 && length == 2);

    REQUIRE(WRITE(size_t, "stats.allocated", 1) == EPERM);
    REQUIRE(WRITE(size_t, "thread.tcache.flush", 1) == EPERM);
    REQUIRE(WRITE(uint32_t, "epoch", 1) == EINVAL);
    uint32_t half = 0;
    size_t size = sizeof half;
    REQUIRE(mallctl("arenas.page", &half, &size, NULL, 0) == EINVAL);
    REQUIRE(size == sizeof half && half == (uint32_t)getpagesize());
}

/* folly takes a counter that moves as proof of jemalloc. */
static void what_cannot_be_true_is_not_answered(void)
{
    static const char *const names[] = {"thread.allocatedp", "thread.allocated", "prof.dump",
                                        "arena.0.reset"};
    for (size_t i = 0; under_nodalloc() && i < COUNT_OF(names); i++)
        REQUIRE(act(names[i]) == ENOENT);
}

/* As BIND and Redis do, which stop if any of it fails. */
static void a_program_can_have_arenas_and_caches(void)
{
    unsigned arena = READ(unsigned, "arenas.create");
    unsigned cache = READ(unsigned, "tcache.create");
    REQUIRE(arena != 0 && arena < READ(unsigned, "arenas.narenas"));
    REQUIRE(WRITE(ssize_t, name_with("arena.#.dirty_decay_ms", arena), 0) == 0);
    REQUIRE(WRITE(ssize_t, name_with("arena.#.muzzy_decay_ms", arena), 0) == 0);
    REQUIRE(READ(ssize_t, "arena.0.dirty_decay_ms") != 0);
    int flags = MALLOCX_ARENA(arena) | MALLOCX_TCACHE(cache);
    sdallocx(fill(mallocx(100, flags), 1), 100, flags);
    REQUIRE(WRITE(unsigned, "tcache.flush", cache) == 0);
    REQUIRE(WRITE(unsigned, "tcache.destroy", cache) == 0);
    REQUIRE(fresh(name_with("stats.arenas.#.small.allocated", arena)) == 0);
    REQUIRE(act(name_with("arena.#.destroy", arena)) == 0);
    REQUIRE(act("arena.0.destroy") == EFAULT);
}

static bool is_baseline(void)
{
    const char *preloaded = getenv("LD_PRELOAD");
    return preloaded != NULL && strstr(preloaded, "libnodalloc-baseline") != NULL;
}

static void decay_can_be_changed_and_restored(void)
{
    ssize_t usual = READ(ssize_t, "arena.0.dirty_decay_ms");
    const ssize_t values[] = {-1, 0, 250, usual};
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        REQUIRE(WRITE(ssize_t, "arena.0.dirty_decay_ms", values[i]) == 0);
        REQUIRE(READ(ssize_t, "arena.0.dirty_decay_ms") == values[i]);
    }
    REQUIRE(WRITE(ssize_t, "arena.0.dirty_decay_ms", -2) == EFAULT);
}

static void decay_leaves_pages_whose_time_has_not_come(void)
{
    ssize_t usual = READ(ssize_t, "arena.0.dirty_decay_ms");
    REQUIRE(WRITE(ssize_t, "arena.0.dirty_decay_ms", 3600000) == 0);
    void **spike = make_spike();
    long peak = status_kib("VmRSS");
    free_spike(spike);
    REQUIRE(act("arena.0.decay") == 0 && act("arena.4096.decay") == 0);
    REQUIRE(status_kib("VmRSS") > peak - (long)(SPIKE_BYTES / KIB / 2));
    REQUIRE(WRITE(ssize_t, "arena.0.dirty_decay_ms", 100) == 0);
    while (status_kib("VmRSS") > peak - (long)(SPIKE_BYTES / KIB / 2))
        REQUIRE(act("arena.0.decay") == 0 && usleep(10000) == 0);
    REQUIRE(WRITE(ssize_t, "arena.0.dirty_decay_ms", usual) == 0);
}

/* The test's timeout is the deadline. */
static void wait_for_threads(long count)
{
    while (status_kib("Threads") != count)
        usleep(1000);
}

static void the_background_thread_starts_and_stops(void)
{
    REQUIRE(!READ(bool, "background_thread") && status_kib("Threads") == 1);
    for (int round = 0; round < 2; round++) {
        for (int change = 0; change < 21; change++)
            REQUIRE(WRITE(bool, "background_thread", change % 2 == 0) == 0);
        REQUIRE(READ(bool, "background_thread"));
        wait_for_threads(2);
        REQUIRE(WRITE(bool, "background_thread", false) == 0 && !READ(bool, "background_thread"));
        wait_for_threads(1);
    }
    pid_t child = fork();
    if (child == 0)
        _exit(make_spike() != NULL && status_kib("Threads") == 1 ? 0 : 1);
    REQUIRE(child_succeeds(child));
}

static bool report_has(const char *words)
{
    int (*write_stats)(int, const char *) =
        (int (*)(int, const char *))dlsym(RTLD_DEFAULT, "nodalloc_write_stats");
    FILE *file = tmpfile();
    REQUIRE(file != NULL && write_stats(fileno(file), "json") == 0);
    char start[4096] = {0};
    REQUIRE(pread(fileno(file), start, sizeof start - 1, 0) > 0 && fclose(file) == 0);
    return strstr(start, words) != NULL;
}

static void the_report_says_whether_there_is_a_background_thread(void)
{
    if (!under_nodalloc())
        return;
    REQUIRE(WRITE(bool, "background_thread", true) == 0);
    REQUIRE(report_has("\"background_thread\":\"on\""));
    REQUIRE(WRITE(bool, "background_thread", false) == 0);
    REQUIRE(report_has("\"background_thread\":\"off\""));
}

static void the_background_thread_purges_for_an_idle_program(void)
{
    REQUIRE(WRITE(ssize_t, "arena.0.dirty_decay_ms", 100) == 0);
    REQUIRE(WRITE(bool, "background_thread", true) == 0);
    void **spike = make_spike();
    long peak = status_kib("VmRSS");
    free_spike(spike);
    while (under_nodalloc() && status_kib("VmRSS") > peak - (long)(SPIKE_BYTES / KIB / 2))
        usleep(1000);
}

static char report[1 << 20];

static void append(void *argument, const char *text)
{
    REQUIRE(argument == report && strlen(report) + strlen(text) < sizeof report);
    strcat(report, text);
}

static void reports_reach_the_callback(void)
{
    malloc_stats_print(append, report, "gmdablxe");
    REQUIRE(strstr(report, "Allocated: ") != NULL && strstr(report, ", resident: ") != NULL);
    report[0] = '\0';
    malloc_message = append;
    malloc_stats_print(NULL, report, "Jgmdablxe");
    malloc_message = NULL;
    REQUIRE(report[0] == '{' && strstr(report, "\"allocated\":") != NULL);
    REQUIRE((strstr(READ(const char *, "version"), "nodalloc") != NULL) == under_nodalloc());
}

int main(void)
{
    RUN_CASE(figures_follow_the_heap);
    RUN_CASE(metadata_is_nodallocs_own_figure);
    RUN_CASE(size_classes_add_up);
    RUN_CASE(purges_give_pages_back);
    RUN_CASE(errors_are_the_manuals);
    RUN_CASE(what_cannot_be_true_is_not_answered);
    RUN_CASE(reports_reach_the_callback);
    if (is_baseline())
        return 0; /* it has no delay and no thread */
    RUN_CASE(decay_can_be_changed_and_restored);
    RUN_CASE(decay_leaves_pages_whose_time_has_not_come);
    RUN_CASE(the_background_thread_starts_and_stops);
    RUN_CASE(the_report_says_whether_there_is_a_background_thread);
    RUN_CASE(a_program_can_have_arenas_and_caches);
    RUN_CASE(the_background_thread_purges_for_an_idle_program);
}
