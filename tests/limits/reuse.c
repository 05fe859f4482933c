/* Pages that a program keeps reusing stay, and the operator's word holds. Page faults are counted
 * without huge pages, so that each is one small page. */
#include <malloc.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include "tests/limits/workload.h"

static size_t faults_so_far(void)
{
    struct rusage usage;
    REQUIRE(getrusage(RUSAGE_SELF, &usage) == 0);
    return (size_t)usage.ru_minflt;
}

/* Some step, by the last, takes at most one page in twenty from the kernel anew. */
static void require_reuse(void (*step)(void), size_t bytes, unsigned steps)
{
    if (prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) != 0)
        skip_because("huge pages cannot be turned off");
    size_t most = bytes / (size_t)getpagesize() / 20;
    size_t faults = SIZE_MAX;
    for (; steps > 0 && faults > most; steps--) {
        size_t before = faults_so_far();
        step();
        faults = faults_so_far() - before;
    }
    REQUIRE_AT_MOST(faults, most);
}

static spike swing;

static void swing_once(void)
{
    spike_allocate(&swing);
    spike_free(&swing);
}

static void a_working_set_that_swings_stays(void)
{
    swing = spike_plan(chosen_sizes(), 160 * MIB);
    require_reuse(swing_once, swing.bytes, 6);
}

enum { POOL_THREADS = 8 };
static pthread_barrier_t turn;

static void *use_scratch_space(void *unused)
{
    for (;;) {
        pthread_barrier_wait(&turn);
        void *held[] = {new_filled(8 * MIB, 1), new_filled(2 * MIB, 1), new_filled(2 * MIB, 1)};
        pthread_barrier_wait(&turn);
        for (size_t i = 0; i < COUNT_OF(held); i++)
            free(held[i]);
        pthread_barrier_wait(&turn);
    }
    return unused;
}

static void one_frame(void)
{
    for (int i = 0; i < 3; i++)
        pthread_barrier_wait(&turn);
}

static void a_thread_pools_scratch_space_stays(void)
{
    pthread_barrier_init(&turn, NULL, POOL_THREADS + 1);
    for (int i = 0; i < POOL_THREADS; i++)
        start_thread(use_scratch_space, NULL);
    require_reuse(one_frame, POOL_THREADS * (12 * MIB), 10);
}

static void make_temporaries(void)
{
    static size_t longer;
    longer += size_from("GROWTH");
    void *sum = new_filled(40 * MIB + longer, 1);
    bool is_zeroed = getenv("ZEROED") != NULL;
    void *product = is_zeroed ? calloc(40, MIB) : malloc(40 * MIB);
    REQUIRE(product != NULL && (!is_zeroed || filled(product, 0, 40 * MIB)));
    free(sum);
    free(memset(product, 1, 40 * MIB));
}

static void mappings_are_reused_up_to_the_live_heap(void)
{
    REQUIRE(malloc(100 * MIB) != NULL);
    require_reuse(make_temporaries, 80 * MIB, 8);
}

static void mappings_beyond_the_live_heap_go_back(void)
{
    size_t before = resident();
    void *live = malloc(200 * MIB);
    for (int round = 0; round < 6; round++)
        free(new_filled(100 * MIB, 1));
    REQUIRE_AT_MOST(90 * MIB, resident_above(before));
    free(live);
    REQUIRE_AT_MOST(resident_above(before), 72 * MIB);
}

static void use_one_block(void)
{
    free(new_filled(size_from("SIZE"), 1));
}

static void a_setting_keeps_even_a_first_block(void)
{
    require_reuse(use_one_block, size_from("SIZE"), 2);
}

static void swing_and_trim(void)
{
    swing_once();
    malloc_trim(64 * MIB);
}

static void a_trim_leaves_its_pad_and_no_more(void)
{
    swing = spike_plan(chosen_sizes(), 32 * MIB);
    size_t before = resident();
    require_reuse(swing_and_trim, swing.bytes, 2);
    REQUIRE(malloc_trim(8 * MIB) == 1);
    REQUIRE_AT_MOST(resident_above(before), 12 * MIB);
    REQUIRE_AT_MOST(4 * MIB, resident_above(before));
}

static void a_lowered_threshold_overrules_reuse(void)
{
    size_t size = size_from("SIZE");
    if (getenv("BY_MALLOPT") != NULL)
        REQUIRE(mallopt(M_MMAP_THRESHOLD, 64 * KIB) == 1);
    size_t before = resident();
    for (int round = 0; round < 8; round++)
        cycle(size, 40 * MIB / size, 1);
    REQUIRE_AT_MOST(resident_above(before), size_from("KEPT"));
}

static void free_leaves_purging_to_the_background_thread(void)
{
    if (getenv("LATE") != NULL)
        REQUIRE(nodalloc_set_option("background_thread", "on") == 0);
    REQUIRE(status_kib("Threads") == 2);
    size_t before = resident();
    /* The thread may wake just then, but not every time. */
    bool stayed = false;
    for (size_t size = 8 * MIB; size < 30 * MIB && !stayed; size += size / 2) {
        free(new_filled(size, 1));
        stayed = resident_above(before) >= size;
    }
    REQUIRE(stayed);
    wait_until_at_most(resident, before + 3 * MIB, idle_step);
}

static void a_forked_worker_gives_a_few_mib_back(void)
{
    pid_t child = fork();
    if (child == 0) {
        size_t before = resident();
        cycle(MIB, 6, 8);
        wait_until_at_most(resident, before + 3 * MIB, idle_step);
        _exit(EXIT_SUCCESS);
    }
    REQUIRE(child_succeeds(child));
}

static void every_refault_is_counted(void)
{
    size_t size = size_from("SIZE");
    for (int round = 0; round < 11; round++) {
        free(malloc(size));
        nodalloc_purge();
    }
    REQUIRE_AT_MOST(9 * size, statistic("memory.refaulted"));
    REQUIRE_AT_MOST(statistic("memory.refaulted"), 11 * size);
}

int main(int argc, char **argv)
{
    (void)argc;
    static const test_case cases[] = {
        CASE(a_working_set_that_swings_stays, EACH_SIZE),
        CASE(a_thread_pools_scratch_space_stays, ""),
        CASE(mappings_are_reused_up_to_the_live_heap, "GROWTH=0|GROWTH=1M|GROWTH=0,ZEROED=1"),
        CASE(mappings_beyond_the_live_heap_go_back, ""),
        CASE(a_setting_keeps_even_a_first_block,
             "SIZE=150M,NODALLOC_PURGE_DELAY=1min|SIZE=20M,MALLOC_TOP_PAD_=33554432|"
             "SIZE=50M,GLIBC_TUNABLES=glibc.malloc.top_pad=0x4000000|"
             "SIZE=100M,MALLOC_MMAP_THRESHOLD_=1073741824,MALLOC_TRIM_THRESHOLD_=2147483647"),
        CASE(a_trim_leaves_its_pad_and_no_more, "SIZES=small,MALLOC_TRIM_THRESHOLD_=134217728|"
                                                "SIZES=large,MALLOC_TRIM_THRESHOLD_=134217728"),
        CASE(a_lowered_threshold_overrules_reuse,
             "BY_MALLOPT=1,SIZE=100K,KEPT=1M|BY_MALLOPT=1,SIZE=40M,KEPT=1M|"
             "MALLOC_MMAP_THRESHOLD_=131072,SIZE=1M,KEPT=1M|"
             "GLIBC_TUNABLES=glibc.malloc.mmap_threshold=131072,SIZE=4M,KEPT=1M|"
             "MALLOC_TRIM_THRESHOLD_=131072,SIZE=4M,KEPT=3M|"
             "MALLOC_TRIM_THRESHOLD_=0,SIZE=500,KEPT=8M"),
        CASE(free_leaves_purging_to_the_background_thread, "NODALLOC_BACKGROUND_THREAD=on|LATE=1"),
        CASE(a_forked_worker_gives_a_few_mib_back,
             "NODALLOC_BACKGROUND_THREAD=on,NODALLOC_PURGE_DELAY=200ms"),
        CASE(every_refault_is_counted, "SIZE=4M|SIZE=64M"),
    };
    return run_cases(cases, COUNT_OF(cases), argv);
}
