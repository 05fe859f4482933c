/* PURGE_DELAY, BACKGROUND_THREAD, and the calls that purge. */
#include <malloc.h>
#include <signal.h>

#include "tests/limits/workload.h"

#define SPIKE_BYTES (64 * MIB)

static size_t before;
static uint64_t first_freed_at;

static void *make_spike_of(void *sizes)
{
    spike each = spike_plan(*(size_range *)sizes, SPIKE_BYTES);
    before = resident();
    spike_allocate(&each);
    first_freed_at = milliseconds();
    return spike_free(&each);
}

static void make_spike(size_range sizes)
{
    make_spike_of(&sizes);
}

static void expect_return(void (*step)(void))
{
    wait_until_at_most(resident, before + SPIKE_BYTES / 10, step);
}

/* However slow the machine, pages cannot go sooner than the delay after the first free. */
static void pages_stay_for_the_delay_and_then_go(void)
{
    enum { CLOCK_GRAIN_MS = 20 };
    make_spike(LARGE_SIZES);
    wait_until_at_most(resident, before + SPIKE_BYTES * 9 / 10, light_traffic_step);
    REQUIRE_AT_MOST(size_from("EXPECTED_MS"), milliseconds() - first_freed_at + CLOCK_GRAIN_MS);
    expect_return(light_traffic_step);
}

static void a_delay_of_zero_purges_at_the_free(void)
{
    make_spike(chosen_sizes());
    REQUIRE_AT_MOST(resident_above(before), statistic("memory.cached") + SPIKE_BYTES / 4);
    expect_return(light_traffic_step);
}

static void a_long_delay_keeps_pages(void)
{
    make_spike(MIXED_SIZES);
    light_traffic_for(2500);
    REQUIRE(statistic("memory.purged") == 0);
    REQUIRE_AT_MOST(SPIKE_BYTES * 9 / 10, resident_above(before));

    REQUIRE(nodalloc_set_option("purge_delay", "10ms") == 0);
    expect_return(light_traffic_step);
}

static void nodalloc_purge_returns_what_it_says(void)
{
    make_spike(chosen_sizes());
    size_t held = resident();
    uint64_t purged = statistic("memory.purged");
    size_t bytes = nodalloc_purge();
    REQUIRE_AT_MOST(resident_above(before), MIB);
    REQUIRE(statistic("memory.purged") - purged == bytes);
    REQUIRE_AT_MOST(held - resident(), bytes + MIB);
    REQUIRE_AT_MOST(bytes, (held - resident()) * 5 / 4);
    REQUIRE(nodalloc_purge() == 0);
}

static void malloc_trim_purges_and_says_whether_it_did(void)
{
    make_spike(MIXED_SIZES);
    REQUIRE(malloc_trim(0) == 1);
    REQUIRE_AT_MOST(resident_above(before), MIB);
    REQUIRE(malloc_trim(0) == 0);
}

static void a_purge_leaves_live_blocks_alone(void)
{
    enum { BLOCKS = 3000 };
    static void *blocks[BLOCKS];
    static size_t sizes[BLOCKS];
    uint64_t random = 1;
    for (size_t i = 0; i < BLOCKS; i++) {
        sizes[i] = random_size(&random, 19);
        blocks[i] = new_filled(sizes[i], (int)i | 1);
    }
    for (size_t i = 0; i < BLOCKS; i++) {
        if (i % 5 != 0)
            free(blocks[i]);
    }
    REQUIRE(nodalloc_purge() != 0);
    for (size_t i = 0; i < BLOCKS; i += 5)
        REQUIRE(filled(blocks[i], (int)i | 1, sizes[i]));
}

static void *free_shuffled_and_flush(void *argument)
{
    spike_free_shuffled(argument);
    nodalloc_thread_flush();
    return NULL;
}

static void thread_flush_lets_a_sleepers_pages_go(void)
{
    spike each = spike_plan(SMALL_SIZES, SPIKE_BYTES);
    before = resident();
    spike_allocate(&each);
    run_then_sleep(free_shuffled_and_flush, &each);
    nodalloc_purge();
    REQUIRE_AT_MOST(resident_above(before), 2 * MIB);
}

static void the_background_thread_purges_an_idle_process(void)
{
    make_spike(chosen_sizes());
    expect_return(idle_step);
}

static void the_background_thread_purges_after_a_thread_has_ended(void)
{
    size_range sizes = chosen_sizes();
    run_then_end(make_spike_of, &sizes);
    expect_return(idle_step);
}

static void the_background_thread_survives_fork(void)
{
    pid_t child = fork();
    pid_t grandchild = child == 0 ? fork() : 0;
    make_spike(LARGE_SIZES);
    expect_return(idle_step);
    if (child == 0)
        _exit(grandchild == 0 || child_succeeds(grandchild) ? 0 : 1);
    REQUIRE(child_succeeds(child));
}

static size_t thread_count(void)
{
    return (size_t)status_kib("Threads");
}

/* A thread with any of these unblocked would take it, and the process would die. */
static void the_background_thread_takes_no_signal(void)
{
    REQUIRE(thread_count() == 2);
    sigset_t inherited;
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &inherited);
    REQUIRE(!sigismember(&inherited, SIGTERM));
    const int signals[] = {SIGHUP, SIGINT, SIGUSR1, SIGPIPE, SIGTERM, SIGPROF, SIGRTMIN, SIGRTMAX};
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        kill(getpid(), signals[i]);
    make_spike(LARGE_SIZES);
    expect_return(idle_step);
    sigset_t pending;
    sigpending(&pending);
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        REQUIRE(sigismember(&pending, signals[i]));
}

/* The background thread blocks the runner's alarm too, so the wait is bounded from outside. */
static void the_background_thread_lets_the_last_thread_end_the_process(void)
{
    pid_t child = fork();
    if (child == 0) {
        cycle(64, 10, 1);
        pthread_exit(NULL);
    }
    int status = 1;
    for (int steps = 0; steps < 2000 && waitpid(child, &status, WNOHANG) == 0; steps++)
        idle_step();
    if (status != 0)
        kill(child, SIGKILL);
    REQUIRE(status == 0);
}

static void no_thread_is_started_unasked(void)
{
    make_spike(MIXED_SIZES);
    expect_return(light_traffic_step);
    REQUIRE(thread_count() == 1);
}

#define BACKGROUND "NODALLOC_BACKGROUND_THREAD=on"
#define NEVER "NODALLOC_PURGE_DELAY=never"

int main(int argc, char **argv)
{
    (void)argc;
    static const test_case cases[] = {
        CASE(a_long_delay_keeps_pages, NEVER "|NODALLOC_PURGE_DELAY=2min|" NEVER "," BACKGROUND),
        CASE(
            pages_stay_for_the_delay_and_then_go,
            "NODALLOC_PURGE_DELAY=2.5s,EXPECTED_MS=2500|NODALLOC_PURGE_DELAY=1500,EXPECTED_MS=1500|"
            "NODALLOC_PURGE_DELAY=0.03min,EXPECTED_MS=1800|"
            "NODALLOC_PURGE_DELAY=100ms,EXPECTED_MS=100|NODALLOC_PURGE_DELAY=auto,EXPECTED_MS=0"),
        CASE(a_delay_of_zero_purges_at_the_free,
             "NODALLOC_PURGE_DELAY=0,SIZES=small|NODALLOC_PURGE_DELAY=0,SIZES=large"),
        CASE(nodalloc_purge_returns_what_it_says,
             NEVER ",SIZES=small|" NEVER ",SIZES=mixed|" NEVER ",SIZES=large"),
        CASE(malloc_trim_purges_and_says_whether_it_did, NEVER),
        CASE(a_purge_leaves_live_blocks_alone, NEVER),
        CASE(thread_flush_lets_a_sleepers_pages_go, ""),
        CASE(the_background_thread_purges_an_idle_process,
             BACKGROUND ",SIZES=small|" BACKGROUND ",SIZES=mixed|" BACKGROUND ",SIZES=large"),
        CASE(the_background_thread_purges_after_a_thread_has_ended, BACKGROUND ",SIZES=medium"),
        CASE(the_background_thread_survives_fork, BACKGROUND),
        CASE(the_background_thread_takes_no_signal, BACKGROUND),
        CASE(the_background_thread_lets_the_last_thread_end_the_process, BACKGROUND),
        CASE(no_thread_is_started_unasked, ""),
    };
    return run_cases(cases, COUNT_OF(cases), argv);
}
