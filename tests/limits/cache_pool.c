/* The caches of threads that have ended. */
#include "tests/limits/workload.h"

static void *work_briefly(void *unused)
{
    cycle(32, 100, 2);
    cycle(700, 20, 2);
    cycle(20 * KIB, 2, 1);
    return unused;
}

static void run_in_pairs(int threads)
{
    for (int i = 0; i < threads; i += 2) {
        pthread_t first = start_thread(work_briefly, NULL);
        pthread_t second = start_thread(work_briefly, NULL);
        join_thread(first);
        join_thread(second);
    }
}

static void short_threads_reuse_caches(void)
{
    enum { THREADS = 6000 };
    run_in_pairs(THREADS);
    printf("    %u reused a cache\n", (unsigned)statistic("cache_pool.reused"));
    REQUIRE_AT_MOST(THREADS * 9 / 10, statistic("cache_pool.reused"));
}

/* A leak of one small record for each thread would show. */
static void short_threads_leave_memory_flat(void)
{
    enum { THREADS = 6000 };
    run_in_pairs(THREADS / 10);
    size_t before = resident();
    uint64_t allocated = statistic("memory.allocated");
    run_in_pairs(THREADS);
    size_t arenas = statistic("arenas.count");
    REQUIRE_AT_MOST(resident_above(before), (arenas < 16 ? arenas : 16) * MIB);
    REQUIRE_AT_MOST(statistic("memory.allocated"), allocated + 4 * KIB);
}

static void *count_fills(void *fills)
{
    uint64_t before = arena_sum("fills");
    cycle(64, 1000, 10);
    *(uint64_t *)fills = arena_sum("fills") - before;
    return NULL;
}

/* A few tries, since a parked cache may age if this process is kept waiting. */
static void a_parked_cache_is_warm(void)
{
    move_to_cpu(0);
    uint64_t cold = 0;
    run_then_end(count_fills, &cold);
    uint64_t warm = cold;
    for (int tries = 0; tries < 10 && warm != 0; tries++)
        run_then_end(count_fills, &warm);
    REQUIRE(cold != 0 && warm == 0);
}

static pthread_barrier_t all_started;

static void *work_together(void *unused)
{
    cycle(KIB, 500, 4);
    pthread_barrier_wait(&all_started);
    return unused;
}

static void end_many_at_once(void)
{
    pthread_t threads[24];
    move_to_cpu(0);
    pthread_barrier_init(&all_started, NULL, COUNT_OF(threads));
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        threads[i] = start_thread(work_together, NULL);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        join_thread(threads[i]);
    nodalloc_thread_flush();
}

static size_t parked(void)
{
    return statistic("cache_pool.parked");
}

static void cache_pool_bounds_the_parked(void)
{
    size_t ever_parked = 0;
    for (int round = 0; round < 3; round++) {
        end_many_at_once();
        ever_parked += parked();
        REQUIRE_AT_MOST(parked(), size_from("NODALLOC_CACHE_POOL"));
    }
    REQUIRE(ever_parked != 0);
}

static void without_a_pool_an_ending_thread_flushes(void)
{
    end_many_at_once();
    end_many_at_once();
    REQUIRE(parked() == 0 && statistic("cache_pool.reused") == 0);
    REQUIRE(statistic("memory.cached") == 0);
}

static void parked_caches_age_and_drain(void)
{
    end_many_at_once();
    move_to_cpu((unsigned)size_from("CPU"));
    wait_until_at_most(parked, 0, light_traffic_step);
    REQUIRE_AT_MOST(statistic("memory.cached"), CACHE_FLOOR);
}

static void a_purge_drains_parked_caches(void)
{
    end_many_at_once();
    nodalloc_purge();
    REQUIRE(parked() == 0 && statistic("memory.cached") == 0);
}

static void *make_one_call(void *unused)
{
    cycle(64, 1, 1);
    return unused;
}

static void step_with_a_new_thread(void)
{
    idle_step();
    run_then_end(make_one_call, NULL);
}

static size_t cached(void)
{
    return statistic("memory.cached");
}

static void a_cache_that_is_handed_on_still_ages(void)
{
    end_many_at_once();
    wait_until_at_most(cached, CACHE_FLOOR, step_with_a_new_thread);
}

int main(int argc, char **argv)
{
    (void)argc;
    static const test_case cases[] = {
        CASE(a_cache_that_is_handed_on_still_ages, ""),
        CASE(parked_caches_age_and_drain, "CPU=0|CPU=1,NODALLOC_ARENAS=cpu"),
        CASE(short_threads_reuse_caches, ""),
        CASE(short_threads_leave_memory_flat, "|NODALLOC_CACHE_POOL=off"),
        CASE(a_parked_cache_is_warm, ""),
        CASE(cache_pool_bounds_the_parked, "NODALLOC_CACHE_POOL=1,NODALLOC_ARENAS=1|"
                                           "NODALLOC_CACHE_POOL=5,NODALLOC_ARENAS=1"),
        CASE(without_a_pool_an_ending_thread_flushes,
             "NODALLOC_CACHE_POOL=0|NODALLOC_CACHE_POOL=off"),
        CASE(a_purge_drains_parked_caches, ""),
    };
    return run_cases(cases, COUNT_OF(cases), argv);
}
