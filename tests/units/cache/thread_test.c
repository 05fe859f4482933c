/* A thread's way through the slow paths: its cache, its heartbeat, its moves, and the upkeep.
 *
 * A pinned arena stands for the CPU that the thread runs on. */
#include "arenas/blocks/superblock.h"
#include "arenas/pages/purge.h"
#include "src/cache/bin.h"
#include "src/cache/cache_pool.h"
#include "src/cache/forks.h"
#include "src/heap/heap.h"
#include "src/heap/heartbeat.h"
#include "src/heap/trim.h"
#include "src/heap/upkeep.h"
#include "tests/support/program.h"
#include "tests/units/fixture.h"

static void calls(size_t count)
{
    for (; count > 0; count--)
        heap_free(heap_allocate(64));
}

static arena *settle_in_a_fresh_arena(void)
{
    arena *home = this_thread.pinned = fresh_arena();
    for (int round = 0; round < 3; round++) {
        advance_clock(1000);
        calls(10000);
    }
    assert_ptr_equal(this_thread.own->arena, home);
    return home;
}

static void the_fast_paths_are_closed_during_a_slow_path(UNUSED void **state)
{
    settle_in_a_fresh_arena();
    cache *own = thread_enter(FOR_ALLOCATION);
    assert_ptr_equal(this_thread.fast, &no_cache);
    uint32_t count = bin_count(own, class_of_size(64));
    void *inner = heap_allocate(64);
    assert_non_null(inner);
    heap_free(inner);
    assert_int_equal(bin_count(own, class_of_size(64)), count);
    assert_ptr_equal(this_thread.fast, &no_cache);
    thread_leave(own);
    assert_ptr_equal(this_thread.fast, own);
}

static void a_free_from_inside_waits_for_the_outer_call(UNUSED void **state)
{
    void *block = heap_allocate(2 * MIB);
    cache *own = thread_enter(FOR_ALLOCATION);
    heap_free(block);
    assert_int_not_equal(page_map_route(block), 0);
    thread_leave(own);
    heap_free(heap_allocate(4 * MIB));
    assert_int_equal(page_map_route(block), 0);
}

/* As a hook on munmap does, until the outer call is taken for lost. */
static __attribute__((noinline)) void free_large_blocks(void **blocks, size_t count)
{
    for (size_t i = 0; i < count; i++)
        heap_free(blocks[i]);
}

static void a_call_that_was_wrongly_taken_for_lost_guards_the_cache_again(UNUSED void **state)
{
    void *blocks[MOST_REENTRIES / LARGE_REENTRY + 1];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = heap_allocate(2 * MIB);
    settle_in_a_fresh_arena();
    cache *own = thread_enter(FOR_FREE);
    thread_set_cache_aside(true);
    free_large_blocks(blocks, COUNT_OF(blocks));
    assert_int_equal(page_map_route(blocks[0]), 0);
    thread_set_cache_aside(false);
    uint32_t count = bin_count(own, class_of_size(64));
    void *inner = heap_allocate(64);
    assert_int_equal(bin_count(own, class_of_size(64)), count);
    thread_leave(own);
    assert_ptr_equal(this_thread.fast, own);
    heap_free(inner);
}

static void *work_in(void *home)
{
    this_thread.pinned = home;
    calls(100);
    return this_thread.own;
}

static void an_ending_thread_parks_its_cache_for_the_next(UNUSED void **state)
{
    arena *home = fresh_arena();
    void *first = join_thread(start_thread(work_in, home));
    assert_int_equal(relaxed_load(&home->pool.threads), 0);
    assert_int_equal(relaxed_load(&home->pool.parked_count), 1);
    assert_ptr_equal(join_thread(start_thread(work_in, home)), first);
}

static void *free_one(void *block)
{
    heap_free(block);
    return this_thread.own;
}

/* The count is that of a thread which the fork caught before it owned a cache. */
static void *fork_with_no_cache(void *home)
{
    atomic_fetch_add(&((arena *)home)->pool.threads, 1);
    pid_t child = fork();
    if (child == 0) {
        REQUIRE(!threads_have_caches());
        calls(1);
        REQUIRE(threads_have_caches());
        _exit(EXIT_SUCCESS);
    }
    atomic_fetch_sub(&((arena *)home)->pool.threads, 1);
    return child_succeeds(child) ? home : NULL;
}

static void a_child_takes_none_of_its_parents_threads_for_alive(UNUSED void **state)
{
    threads_start(NULL);
    assert_non_null(join_thread(start_thread(fork_with_no_cache, settle_in_a_fresh_arena())));
}

static void a_thread_that_frees_one_block_gets_no_cache(UNUSED void **state)
{
    assert_null(join_thread(start_thread(free_one, heap_allocate(64))));
}

static pthread_key_t late_key;
static arena *late_home;

/* Its first call comes in the last round of destructors, when no other will follow. */
static void call_in_the_last_round(void *round)
{
    if ((uintptr_t)round < (uintptr_t)sysconf(_SC_THREAD_DESTRUCTOR_ITERATIONS))
        pthread_setspecific(late_key, (char *)round + 1);
    else
        work_in(late_home);
}

static void *start_the_rounds(void *unused)
{
    pthread_setspecific(late_key, (void *)1);
    return unused;
}

static void a_cache_that_got_no_destructor_is_found_again(UNUSED void **state)
{
    threads_start(NULL);
    calls(1); /* so that the allocator's key comes before this one */
    assert_int_equal(pthread_key_create(&late_key, call_in_the_last_round), 0);
    late_home = fresh_arena();
    for (int i = 0; i < 20; i++)
        join_thread(start_thread(start_the_rounds, NULL));
    assert_in_range(relaxed_load(&late_home->pool.threads), 1, 2);
}

/* The caches that are taken here stand for those of sleeping threads. */
static void orphans_are_found_among_more_caches_than_one_search_passes(UNUSED void **state)
{
    enum { CACHES = 2000, THREADS = 200 };
    late_home = fresh_arena();
    for (int i = 0; i < CACHES; i++)
        relaxed_store(&cache_pool_take(late_home)->owner, (uintptr_t)(i + 1) * SMALLEST_PAGE);
    for (int i = 0; i < THREADS; i++)
        join_thread(start_thread(start_the_rounds, NULL));
    cache *newest = cache_pool_newest();
    for (int i = 0; i < THREADS; i++)
        join_thread(start_thread(start_the_rounds, NULL));
    assert_ptr_equal(cache_pool_newest(), newest);
}

static void a_thread_that_only_hits_its_cache_follows_its_cpu(UNUSED void **state)
{
    arena *old = settle_in_a_fresh_arena();
    arena *now = this_thread.pinned = fresh_arena();
    calls(10000);
    assert_ptr_equal(this_thread.own->arena, now);
    assert_int_equal(relaxed_load(&old->pool.threads), 0);
    assert_int_equal(relaxed_load(&now->pool.threads), 1);
    arena_drain(old, true);
    assert_int_equal(superblocks_of(old, class_of_size(64)), 0);
}

static void brief_visits_do_not_move_a_cache(UNUSED void **state)
{
    arena *home = settle_in_a_fresh_arena();
    arena *away = fresh_arena();
    for (int visit = 0; visit < 200; visit++) {
        this_thread.pinned = away;
        calls(5);
        this_thread.pinned = home;
        calls(1000);
    }
    assert_int_equal(traffic_times(&away->classes[class_of_size(64)].fills), 0);
}

static void a_beat_is_skipped_only_at_the_same_time_and_place(UNUSED void **state)
{
    arena *home = settle_in_a_fresh_arena();
    cache *own = this_thread.own;
    heartbeat(own);
    assert_true(heartbeat_skip(own));
    this_thread.pinned = fresh_arena();
    assert_false(heartbeat_skip(own));
    this_thread.pinned = home;
    assert_true(heartbeat_skip(own));
    advance_clock(1);
    assert_false(heartbeat_skip(own));
}

/* The clock is the test's own, so here the two seconds can be asserted. */
static void assert_purged_within_two_seconds(const void *page)
{
    void *held = NULL;
    for (int ms = 0; ms < 2000; ms += 10) {
        advance_clock(10);
        heap_free(held);
        held = held == NULL ? heap_allocate(64) : NULL;
    }
    heap_free(held);
    assert_false(is_resident(page));
}

static void *new_spike(void)
{
    advance_clock(3600000); /* forgets the rhythm of earlier tests */
    upkeep_tick(NULL, clock_now());
    settle_in_a_fresh_arena();
    return memset(heap_allocate(8 * MIB), 1, 8 * MIB);
}

static void a_call_in_10_ms_purges_within_two_seconds(UNUSED void **state)
{
    char *spike = new_spike();
    heap_free(spike);
    assert_purged_within_two_seconds(spike + 4 * MIB);
}

static void a_burst_of_calls_does_not_put_the_purge_off(UNUSED void **state)
{
    char *spike = new_spike();
    heap_free(spike);
    calls(100000);
    assert_purged_within_two_seconds(spike + 4 * MIB);
}

static void a_free_in_another_thread_is_purged_as_soon(UNUSED void **state)
{
    char *spike = new_spike();
    calls(100000);
    join_thread(start_thread(free_one, spike));
    assert_purged_within_two_seconds(spike + 4 * MIB);
}

static void a_purge_with_work_left_goes_on_at_the_next_beat(UNUSED void **state)
{
    heap_free(new_spike());
    void *blocks[24]; /* more than one sweep takes */
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = heap_allocate(LONGEST_RUN_BYTES);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        heap_free(blocks[i]);
    advance_clock(3600000);
    calls(2000);
    assert_in_range(purge_pending(), 0, 4 * MIB);
}

static void a_purge_takes_a_superblock_that_was_adopted(UNUSED void **state)
{
    arena *adopter = fresh_arena();
    arena *maker = fresh_sibling(adopter);
    size_class class = class_of_size(8 * KIB);
    void *stored = NULL;
    void *other = NULL;
    arena_fill(maker, class, &stored, 1);
    memset(stored, 1, 8 * KIB);
    arena_flush(maker, class, &stored, 1, FLUSH_TO_STORE);
    superblock_fill(adopter, stack_pop(&maker->classes[class].partial), &other, 1);
    superblock_flush(class, &other, 1);
    trim_all(NULL);
    assert_false(is_resident(stored));
}

static void an_arena_with_no_thread_is_tended_by_others(UNUSED void **state)
{
    arena *left = fresh_arena();
    join_thread(start_thread(work_in, left));
    for (int ms = 0; ms < 2000; ms += 50) {
        advance_clock(50);
        upkeep_tick(NULL, clock_now());
    }
    assert_int_equal(relaxed_load(&left->pool.parked_count), 0);
    assert_int_equal(superblocks_of(left, class_of_size(64)), 0);
}

static void a_deadline_has_one_winner(UNUSED void **state)
{
    _Atomic uint64_t deadline = 100;
    assert_false(upkeep_win_deadline(&deadline, 99, 50));
    assert_true(upkeep_win_deadline(&deadline, 100, 50));
    assert_false(upkeep_win_deadline(&deadline, 149, 50));
    assert_true(upkeep_win_deadline(&deadline, 150, 50));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(the_fast_paths_are_closed_during_a_slow_path),
        TEST(a_free_from_inside_waits_for_the_outer_call),
        TEST(a_call_that_was_wrongly_taken_for_lost_guards_the_cache_again),
        TEST(an_ending_thread_parks_its_cache_for_the_next),
        TEST(a_child_takes_none_of_its_parents_threads_for_alive),
        TEST(a_thread_that_frees_one_block_gets_no_cache),
        TEST(a_cache_that_got_no_destructor_is_found_again),
        TEST(orphans_are_found_among_more_caches_than_one_search_passes),
        TEST(a_thread_that_only_hits_its_cache_follows_its_cpu),
        TEST(brief_visits_do_not_move_a_cache),
        TEST(a_beat_is_skipped_only_at_the_same_time_and_place),
        TEST(a_call_in_10_ms_purges_within_two_seconds),
        TEST(a_burst_of_calls_does_not_put_the_purge_off),
        TEST(a_free_in_another_thread_is_purged_as_soon),
        TEST(a_purge_with_work_left_goes_on_at_the_next_beat),
        TEST(a_purge_takes_a_superblock_that_was_adopted),
        TEST(an_arena_with_no_thread_is_tended_by_others),
        TEST(a_deadline_has_one_winner),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
