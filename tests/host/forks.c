/* What a forked child starts with. */
#include <semaphore.h>

#include "tests/limits/workload.h"

static long thread_count(void)
{
    return status_kib("Threads");
}

static void in_child(void (*job)(void))
{
    pid_t child = fork();
    if (child == 0) {
        job();
        _exit(0);
    }
    REQUIRE(child_succeeds(child));
}

static void stay_alone(void)
{
    REQUIRE(thread_count() == 1);
    for (size_t size = 16; size <= 256 * KIB; size *= 4)
        cycle(size, 4, 3);
    light_traffic_for(300);
    REQUIRE(thread_count() == 1);
}

static void a_child_has_one_thread(void)
{
    spike blocks = spike_plan(MIXED_SIZES, 64 * MIB);
    REQUIRE(thread_count() == 2);
    in_child(stay_alone);
    spike_allocate(&blocks);
    in_child(stay_alone);
    spike_free(&blocks);
    in_child(stay_alone);
}

static void work_then_idle(void)
{
    spike blocks = spike_plan(chosen_sizes(), 48 * MIB);
    size_t before = resident();
    for (int round = 0; round < 3; round++) {
        spike_allocate(&blocks);
        spike_free(&blocks);
    }
    REQUIRE(thread_count() == 2);
    in_child(stay_alone);
    wait_until_at_most(resident, before + 8 * MIB, idle_step);
}

static void a_child_that_works_gets_the_background_thread(void)
{
    in_child(work_then_idle);
}

static bool handler_starts_thread;
static pthread_t early_thread;
static sem_t cache_is_full, handlers_have_run;

static void fill_cache(void)
{
    cycle(4 * KIB, 400, 50);
}

static void *fill_cache_and_wait(void *unused)
{
    fill_cache();
    sem_post(&cache_is_full);
    REQUIRE(sem_wait(&handlers_have_run) == 0);
    nodalloc_thread_flush();
    return unused;
}

static void early_handler(void)
{
    if (!handler_starts_thread)
        return;
    early_thread = start_thread(fill_cache_and_wait, NULL);
    REQUIRE(sem_wait(&cache_is_full) == 0);
}

static void register_handler(void)
{
    pthread_atfork(NULL, NULL, early_handler);
}

/* Before any library's constructor, so that it runs before the allocator's handler. */
__attribute__((used,
               section(".preinit_array"))) static void (*const first)(void) = register_handler;

static void use_the_budget(void)
{
    REQUIRE_AT_MOST(2 * CACHE_FLOOR, statistic("memory.cached"));
    sem_post(&handlers_have_run);
    join_thread(early_thread);
    uint64_t hits = statistic("limit_hits.cache_total");
    fill_cache();
    REQUIRE_AT_MOST(statistic("limit_hits.cache_total"), hits);
    REQUIRE_AT_MOST(arena_sum("threads"), 1);
}

static void a_thread_from_an_earlier_handler_keeps_its_grant(void)
{
    sem_init(&cache_is_full, 0, 0);
    sem_init(&handlers_have_run, 0, 0);
    handler_starts_thread = true;
    in_child(use_the_budget);
}

#define WITH_THREAD "NODALLOC_BACKGROUND_THREAD=on"

int main(int argc, char **argv)
{
    (void)argc;
    static const test_case cases[] = {
        CASE(a_child_has_one_thread, WITH_THREAD),
        CASE(a_child_that_works_gets_the_background_thread,
             WITH_THREAD ",SIZES=small|" WITH_THREAD ",SIZES=large"),
        CASE(a_thread_from_an_earlier_handler_keeps_its_grant, ""),
    };
    return run_cases(cases, COUNT_OF(cases), argv);
}
