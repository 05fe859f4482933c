/* A spike's memory goes back to the kernel with no special call, whoever frees it. */
#include <sys/mman.h>

#include "tests/limits/workload.h"

#define SPIKE_BYTES (128 * MIB)

static spike the_spike;
static size_t before;

static void plan(void)
{
    the_spike = spike_plan(chosen_sizes(), SPIKE_BYTES);
    before = resident();
}

static void *allocate(void *unused)
{
    spike_allocate(&the_spike);
    REQUIRE_AT_MOST(SPIKE_BYTES * 9 / 10, resident_above(before));
    return unused;
}

static void expect_return(void (*step)(void))
{
    wait_until_at_most(resident, before + SPIKE_BYTES / 10, step);
}

static void returns_when_freed_in_order(void)
{
    plan();
    allocate(NULL);
    spike_free(&the_spike);
    expect_return(light_traffic_step);
}

static void returns_when_freed_in_random_order(void)
{
    plan();
    allocate(NULL);
    spike_free_shuffled(&the_spike);
    expect_return(light_traffic_step);
}

static void *allocate_elsewhere(void *unused)
{
    move_to_cpu(1);
    return allocate(unused);
}

static void returns_while_its_allocator_sleeps(void)
{
    plan();
    move_to_cpu(0);
    run_then_sleep(allocate_elsewhere, NULL);
    spike_free_shuffled(&the_spike);
    expect_return(light_traffic_step);
}

static void returns_when_its_allocator_is_gone(void)
{
    plan();
    move_to_cpu(0);
    run_then_end(allocate_elsewhere, NULL);
    spike_free_shuffled(&the_spike);
    expect_return(light_traffic_step);
}

/* Here the thread that goes on was busy until now, and has seen none of the frees. */
static void returns_while_its_freer_sleeps(void)
{
    plan();
    allocate(NULL);
    cycle(64, 1, 10000);
    run_then_sleep(spike_free_shuffled, &the_spike);
    expect_return(light_traffic_step);
}

static void returns_when_its_freer_is_gone(void)
{
    plan();
    allocate(NULL);
    cycle(64, 1, 10000);
    run_then_end(spike_free_shuffled, &the_spike);
    expect_return(light_traffic_step);
}

static void *allocate_and_free(void *unused)
{
    allocate(unused);
    return spike_free_shuffled(&the_spike);
}

static void returns_while_its_only_thread_sleeps(void)
{
    plan();
    run_then_sleep(allocate_and_free, NULL);
    expect_return(light_traffic_step);
}

static void returns_while_many_freers_sleep(void)
{
    enum { FREERS = 8 };
    plan();
    allocate(NULL);
    spike_free_among_sleepers(&the_spike, FREERS);
    expect_return(light_traffic_step);
}

static void returns_after_a_last_burst_of_calls(void)
{
    plan();
    allocate_and_free(NULL);
    cycle(64, 1, 10000);
    expect_return(light_traffic_step);
}

/* Traffic of the spike's own sizes keeps its bins in use. */
static void step_with_like_sizes(void)
{
    static uint64_t random;
    static void *held[4];
    idle_step();
    size_t slot = random_below(&random, COUNT_OF(held));
    free(held[slot]);
    held[slot] = new_filled(16 + random_below(&random, 500), 1);
}

static void returns_under_traffic_of_its_own_sizes(void)
{
    plan();
    allocate_and_free(NULL);
    expect_return(step_with_like_sizes);
}

static void step_with_realloc(void)
{
    static void *held;
    static size_t turn;
    idle_step();
    held = realloc(held, turn++ % 2 == 0 ? 40 : 400);
    REQUIRE(held != NULL);
}

static void returns_under_traffic_of_realloc(void)
{
    plan();
    allocate_and_free(NULL);
    expect_return(step_with_realloc);
}

static void returns_after_a_few_quick_repeats(void)
{
    plan();
    for (int round = 0; round < 3; round++)
        allocate_and_free(NULL);
    expect_return(light_traffic_step);
}

/* Each block takes the pages of the last, so these stay in use among those that should go. */
static void step_with_large_blocks(void)
{
    static uint64_t random;
    idle_step();
    free(new_filled(MIB + random_below(&random, 2 * MIB), 1));
}

static void returns_under_traffic_of_large_blocks(void)
{
    plan();
    allocate_and_free(NULL);
    expect_return(step_with_large_blocks);
}

static void *make_one_call(void *unused)
{
    cycle(64, 1, 1);
    return unused;
}

static void step_in_a_new_thread(void)
{
    idle_step();
    run_then_end(make_one_call, NULL);
}

static void returns_under_traffic_of_short_threads(void)
{
    plan();
    run_then_sleep(allocate_and_free, NULL);
    expect_return(step_in_a_new_thread);
}

static void returns_when_realloc_shrinks_it(void)
{
    plan();
    allocate(NULL);
    cycle(64, 1, 10000);
    for (size_t i = 0; i < the_spike.count; i++)
        the_spike.blocks[i] = realloc(the_spike.blocks[i], 100 * KIB);
    expect_return(light_traffic_step);
}

/* The allocator may need a few rounds to learn the rhythm. */
static void stays_while_it_keeps_repeating(void)
{
    enum { MOST_ROUNDS = 12, ROUNDS_IN_A_ROW = 3 };
    spike repeating = spike_plan(chosen_sizes(), SPIKE_BYTES * 3 / 8);
    unsigned kept = 0;
    unsigned rounds = 0;
    for (; kept < ROUNDS_IN_A_ROW; rounds++) {
        REQUIRE(rounds < MOST_ROUNDS);
        uint64_t purged = statistic("memory.purged");
        spike_allocate(&repeating);
        spike_free(&repeating);
        light_traffic_for(size_from("PAUSE_MS"));
        kept = statistic("memory.purged") - purged < repeating.bytes / 10 ? kept + 1 : 0;
    }
    printf("    purged in the first %u rounds\n", rounds - kept);
}

static void a_child_keeps_nothing_by_its_parents_reuse(void)
{
    spike repeating = spike_plan(chosen_sizes(), SPIKE_BYTES * 3 / 8);
    for (int round = 0; round < 8; round++) {
        spike_allocate(&repeating);
        spike_free(&repeating);
    }
    pid_t child = fork();
    if (child == 0) {
        spike_allocate(&repeating);
        size_t full = resident();
        spike_free(&repeating);
        REQUIRE_AT_MOST(resident(), full - repeating.bytes * 3 / 4);
        _exit(EXIT_SUCCESS);
    }
    REQUIRE(child_succeeds(child));
}

static void returns_when_it_was_locked(void)
{
    plan();
    if (mlockall(MCL_FUTURE) != 0 ||
        munmap(mmap(NULL, 2 * SPIKE_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0),
               2 * SPIKE_BYTES) != 0)
        skip_because("the limit on locked memory is too low (ulimit -l)");
    allocate(NULL);
    spike_free(&the_spike);
    REQUIRE_AT_MOST(resident_above(before), SPIKE_BYTES / 4);
}

int main(int argc, char **argv)
{
    (void)argc;
    static const test_case cases[] = {
        CASE(stays_while_it_keeps_repeating,
             "SIZES=small,PAUSE_MS=1500|SIZES=large,PAUSE_MS=1500|SIZES=mixed,PAUSE_MS=100"),
        CASE(a_child_keeps_nothing_by_its_parents_reuse, "SIZES=small|SIZES=large"),
        CASE(returns_when_it_was_locked, "SIZES=small|SIZES=large"),
        CASE(returns_while_its_freer_sleeps, EACH_SIZE),
        CASE(returns_when_its_freer_is_gone, EACH_SIZE),
        CASE(returns_after_a_last_burst_of_calls, "SIZES=small|SIZES=large"),
        CASE(returns_when_freed_in_order, EACH_SIZE "|SIZES=mapped"),
        CASE(returns_when_freed_in_random_order, EACH_SIZE),
        CASE(returns_while_its_allocator_sleeps, EACH_SIZE),
        CASE(returns_when_its_allocator_is_gone, EACH_SIZE),
        CASE(returns_while_its_only_thread_sleeps, EACH_SIZE),
        CASE(returns_while_many_freers_sleep, EACH_SIZE),
        CASE(returns_under_traffic_of_its_own_sizes, "SIZES=small"),
        CASE(returns_under_traffic_of_realloc, "SIZES=small"),
        CASE(returns_after_a_few_quick_repeats, "SIZES=small|SIZES=medium|SIZES=mapped"),
        CASE(returns_under_traffic_of_large_blocks, "SIZES=small|SIZES=large"),
        CASE(returns_under_traffic_of_short_threads, "SIZES=mixed"),
        CASE(returns_when_realloc_shrinks_it, "SIZES=large|SIZES=mapped"),
    };
    return run_cases(cases, COUNT_OF(cases), argv);
}
