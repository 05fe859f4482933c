/* CACHE_MAX, CACHE_TOTAL and adaptive sizing, as a program sees them. */
#include "tests/limits/workload.h"

enum { SLEEPERS = 200 };

/* A thread's stack, its cache's own record, and what the C library keeps for it. */
#define THREAD_OVERHEAD (48 * KIB)

static size_t cached(void)
{
    return statistic("memory.cached");
}

static void cache_max_bounds_a_cache(void)
{
    size_t limit = size_from("NODALLOC_CACHE_MAX");
    size_t most = 0;
    for (size_t size = 16; size <= 2 * MIB; size += size / 2) {
        for (int round = 0; round < 6; round++) {
            cycle(size, 2 * MIB / size, 1);
            REQUIRE_AT_MOST(cached(), limit);
            most = cached() > most ? cached() : most;
        }
    }
    REQUIRE_AT_MOST(limit / 8, most);
}

static void *allocate_elsewhere_and_flush(void *argument)
{
    move_to_cpu(1);
    spike_allocate(argument);
    nodalloc_thread_flush();
    return NULL;
}

static void cache_max_counts_outbound_blocks(void)
{
    move_to_cpu(0);
    spike remote = spike_plan((size_range){16, 16 * KIB}, 16 * MIB);
    run_then_end(allocate_elsewhere_and_flush, &remote);
    spike_shuffle(&remote);
    size_t limit = size_from("NODALLOC_CACHE_MAX");
    for (size_t i = 0; i < remote.count; i++) {
        free(remote.blocks[i]);
        if (i % 16 == 0) {
            cycle(256, 64, 1);
            REQUIRE_AT_MOST(cached(), limit);
        }
    }
    REQUIRE_AT_MOST(remote.count / 2, arena_sum("remote_frees"));
}

static void *be_busy(void *unused)
{
    cycle(256, 2048, 3);
    cycle(4 * KIB, 128, 3);
    cycle(64 * KIB, 8, 3);
    return unused;
}

static void cache_max_of_zero_turns_caches_off(void)
{
    be_busy(NULL);
    run_then_sleep(be_busy, NULL);
    run_then_end(be_busy, NULL);
    REQUIRE(cached() == 0);
}

static void *cycle_for_ever(void *unused)
{
    for (;;) {
        cycle(KIB, 1024, 1);
        usleep(1000);
    }
    return unused;
}

static size_t cached_at_its_most(void)
{
    size_t most = 0;
    for (int look = 0; look < 5; look++, usleep(700))
        most = cached() > most ? cached() : most;
    return most;
}

static void a_lowered_limit_reaches_busy_threads(void)
{
    start_thread(cycle_for_ever, NULL);
    while (cached() < 512 * KIB)
        idle_step();
    REQUIRE(nodalloc_set_option(getenv("OPTION"), "128K") == 0);
    wait_until_at_most(cached_at_its_most, 128 * KIB + CACHE_FLOOR, idle_step);
}

static void require_held_within(size_t budget, size_t threads, size_t before)
{
    nodalloc_purge();
    printf("    %zu KiB cached, %zu KiB resident\n", cached() / KIB, resident_above(before) / KIB);
    REQUIRE_AT_MOST(cached(), budget + threads * CACHE_FLOOR);
    REQUIRE_AT_MOST(resident_above(before),
                    budget + threads * (CACHE_FLOOR + THREAD_OVERHEAD) + 2 * MIB);
}

static void cache_total_bounds_sleeping_threads(void)
{
    size_t before = resident();
    for (int i = 0; i < SLEEPERS; i++)
        run_then_sleep(be_busy, NULL);
    require_held_within(size_from("NODALLOC_CACHE_TOTAL"), SLEEPERS, before);
}

/* A cached block keeps its whole superblock from being purged. */
static void cache_total_bounds_what_scattered_blocks_pin(void)
{
    enum { THREADS = 32 };
    spike shared = spike_plan(SMALL_SIZES, 128 * MIB);
    size_t before = resident();
    spike_allocate(&shared);
    spike_free_among_sleepers(&shared, THREADS);
    require_held_within(size_from("NODALLOC_CACHE_TOTAL"), THREADS, before);
}

static pthread_barrier_t all_busy;

static void *be_busy_together(void *unused)
{
    be_busy(unused);
    pthread_barrier_wait(&all_busy);
    return unused;
}

static void cache_total_bounds_parked_caches(void)
{
    pthread_t threads[64];
    pthread_barrier_init(&all_busy, NULL, COUNT_OF(threads));
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        threads[i] = start_thread(be_busy_together, NULL);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        join_thread(threads[i]);
    nodalloc_thread_flush();
    REQUIRE_AT_MOST(cached(), size_from("NODALLOC_CACHE_TOTAL"));
}

static void the_default_budget_follows_the_cpus(void)
{
    size_t cpus = (size_t)sysconf(_SC_NPROCESSORS_ONLN);
    size_t budget = 32 * MIB + (cpus > 2 ? cpus - 2 : 0) * 2 * MIB;
    size_t before = resident();
    for (int i = 0; i < SLEEPERS; i++)
        run_then_sleep(be_busy, NULL);
    require_held_within(budget, SLEEPERS, before);
}

static uint64_t fills_of_warm_rounds(size_t size, size_t count, size_t rounds)
{
    cycle(size, count, rounds);
    uint64_t before = arena_sum("fills");
    cycle(size, count, rounds);
    return arena_sum("fills") - before;
}

/* Useful: nine calls in ten need no fill, as the thread goes from one size to the next. */
static void require_useful_cache(size_t working_set)
{
    enum { ROUNDS = 200 };
    for (size_t size = 64; size <= 32 * KIB; size *= 8) {
        size_t count = working_set / size;
        REQUIRE_AT_MOST(fills_of_warm_rounds(size, count, ROUNDS), count * ROUNDS / 10);
    }
}

/* Sleepers' blocks are never taken, so hundreds of them leave little but the floor. */
static void *work_within_the_floor(void *unused)
{
    require_useful_cache(CACHE_FLOOR / 2);
    return unused;
}

static void *work_past_the_floor(void *unused)
{
    require_useful_cache(4 * CACHE_FLOOR);
    return unused;
}

static void a_late_thread_gets_a_cache_among_sleepers(void)
{
    for (int i = 0; i < 300; i++)
        run_then_sleep(be_busy, NULL);
    run_then_end(work_within_the_floor, NULL);
}

static void *be_busy_then_quiet(void *unused)
{
    be_busy(unused);
    pthread_barrier_wait(&all_busy);
    for (;;) {
        usleep(100000);
        cycle(64, 1, 1);
    }
    return unused;
}

static void the_budget_leaves_threads_that_went_quiet(void)
{
    enum { THREADS = 100 };
    pthread_barrier_init(&all_busy, NULL, THREADS + 1);
    for (int i = 0; i < THREADS; i++)
        start_thread(be_busy_then_quiet, NULL);
    pthread_barrier_wait(&all_busy);
    wait_until_at_most(cached, THREADS * CACHE_FLOOR / 2, idle_step);
    run_then_end(work_past_the_floor, NULL);
}

static void a_forked_child_gets_the_budget_back(void)
{
    for (int i = 0; i < 100; i++)
        run_then_sleep(be_busy, NULL);
    pid_t child = fork();
    if (child == 0) {
        work_past_the_floor(NULL);
        _exit(0);
    }
    REQUIRE(child_succeeds(child));
}

static void *threadtest(void *unused)
{
    cycle(16, 100000, 30);
    return unused;
}

static uint64_t fills_of_threadtest(const char *adaptive)
{
    REQUIRE(nodalloc_set_option("cache_adaptive", adaptive) == 0);
    nodalloc_purge();
    uint64_t before = arena_sum("fills");
    pthread_t other = start_thread(threadtest, NULL);
    run_then_end(threadtest, NULL);
    join_thread(other);
    return arena_sum("fills") - before;
}

static void adaptive_sizing_halves_the_fills_of_threadtest(void)
{
    uint64_t fixed = fills_of_threadtest("off");
    uint64_t adaptive = fills_of_threadtest("on");
    printf("    %u fills with fixed bins, %u with adaptive\n", (unsigned)fixed, (unsigned)adaptive);
    REQUIRE_AT_MOST(2 * adaptive + 1, fixed);
}

static void step_of_the_next_phase(void)
{
    idle_step();
    cycle(48, 100, 10);
}

static void cold_bins_give_their_memory_back(void)
{
    size_t before = resident();
    while (cached() < 2 * MIB)
        cycle(KIB, 3000, 1);
    wait_until_at_most(cached, 64 * KIB, step_of_the_next_phase);
    wait_until_at_most(resident, before + MIB, step_of_the_next_phase);
}

static void thread_flush_empties_the_cache(void)
{
    be_busy(NULL);
    REQUIRE(cached() != 0);
    nodalloc_thread_flush();
    REQUIRE(cached() == 0);
    REQUIRE_AT_MOST(fills_of_warm_rounds(64, 100, 100), 100);
}

int main(int argc, char **argv)
{
    (void)argc;
    static const test_case cases[] = {
        CASE(the_budget_leaves_threads_that_went_quiet, ""),
        CASE(cold_bins_give_their_memory_back, "NODALLOC_HUGE_PAGES=never"),
        CASE(cache_max_bounds_a_cache, "NODALLOC_CACHE_MAX=4K|NODALLOC_CACHE_MAX=100K|"
                                       "NODALLOC_CACHE_MAX=2M|"
                                       "NODALLOC_CACHE_MAX=300K,NODALLOC_CACHE_ADAPTIVE=off"),
        CASE(cache_max_counts_outbound_blocks, "NODALLOC_CACHE_MAX=64K,NODALLOC_ARENAS=cpu"),
        CASE(cache_max_of_zero_turns_caches_off, "NODALLOC_CACHE_MAX=0"),
        CASE(a_lowered_limit_reaches_busy_threads, "OPTION=cache_max|OPTION=cache_total"),
        CASE(cache_total_bounds_sleeping_threads,
             "NODALLOC_CACHE_TOTAL=0|NODALLOC_CACHE_TOTAL=8M|"
             "NODALLOC_CACHE_TOTAL=8M,NODALLOC_CACHE_ADAPTIVE=off"),
        CASE(cache_total_bounds_what_scattered_blocks_pin, "NODALLOC_CACHE_TOTAL=8M"),
        CASE(cache_total_bounds_parked_caches, "NODALLOC_CACHE_TOTAL=1M,NODALLOC_CACHE_POOL=64"),
        CASE(the_default_budget_follows_the_cpus, ""),
        CASE(a_late_thread_gets_a_cache_among_sleepers, ""),
        CASE(a_forked_child_gets_the_budget_back, ""),
        CASE(adaptive_sizing_halves_the_fills_of_threadtest, ""),
        CASE(thread_flush_empties_the_cache, ""),
    };
    return run_cases(cases, COUNT_OF(cases), argv);
}
