/* A cache and its bins, in both builds. */
#include "tests/units/cache/cache_driver.h"

static void both_fast_paths_fail_on_a_zeroed_cache(UNUSED void **state)
{
    static cache zeroed;
    void *block = NULL;
    for (size_t index = 0; index < BIN_LIMIT; index++) {
        assert_false(cache_push(&zeroed, index, &block));
        assert_false(cache_pop(&zeroed, bin_class(index), 0, &block));
    }
}

static void the_last_block_freed_is_the_first_reused(UNUSED void **state)
{
    cache *self = cache_pool_take(fresh_arena());
    cycle(self, CLASS, 10, 3);
    void *first = take(self, CLASS);
    void *second = take(self, CLASS);
    put(self, first);
    put(self, second);
    assert_ptr_equal(take(self, CLASS), second);
    assert_ptr_equal(take(self, CLASS), first);
    cache_reset(self);
}

static void a_pop_fails_when_a_heartbeat_is_due(UNUSED void **state)
{
    cache *self = cache_pool_take(fresh_arena());
    cycle(self, CLASS, 10, 3);
    void *block = NULL;
    relaxed_store(&self->countdown, 1);
    assert_true(cache_pop(self, CLASS, 1, &block));
    assert_false(cache_pop(self, CLASS, 1, &block));
    cache_reset(self);
}

static void a_remote_block_waits_outbound_and_goes_home(UNUSED void **state)
{
    arena *away = fresh_arena();
    cache *self = cache_pool_take(fresh_arena());
    void *remote = direct_allocate(away, class_shapes[CLASS].size);
    put(self, remote);
    assert_int_equal(bin_count(self, OUTBOUND + CLASS), 1);
    assert_ptr_not_equal(take(self, CLASS), remote);
    cache_send_home(self);
    assert_int_equal(superblocks_of(away, CLASS), 0);
    cache_reset(self);
}

static void a_full_fixed_bin_is_flushed_whole(UNUSED void **state)
{
    if (EXTENDED)
        set_option("cache_adaptive", "off");
    arena *home = fresh_arena();
    cache *self = cache_pool_take(home);
    uint32_t capacity = sizing_fixed(&class_shapes[CLASS]);
    for (size_t i = 0; i <= capacity; i++) {
        assert_int_equal(bin_count(self, CLASS), i);
        put(self, direct_allocate(home, class_shapes[CLASS].size));
    }
    assert_int_equal(bin_count(self, CLASS), 1);
    assert_int_equal(bin_capacity(self, CLASS), capacity);
    cache_reset(self);
}

static void a_cache_serves_without_memory_for_its_arrays(UNUSED void **state)
{
    arena *home = fresh_arena();
    void *block = direct_allocate(home, class_shapes[CLASS].size);
    void *neighbour = direct_allocate(home, class_shapes[CLASS].size);
    cache *self = cache_pool_take(home);
    refuse_system_call(SYS_mmap);
    for (size_t size = UNIT_BYTES; size >= 128; size /= 2) {
        while (direct_allocate(home, size) != NULL) {
        }
    }
    put(self, block);
    assert_ptr_not_equal(take(self, CLASS), neighbour);
    assert_int_equal(self->account.charged, 0);
}

static void assert_sound(cache *self, size_t limit)
{
    size_t charged = 0;
    for (size_t index = 1; index < BIN_LIMIT; index++) {
        uint32_t count = bin_count(self, index);
        assert_in_range(bin_height(self, index, self->floor[index]), 0, count);
        assert_in_range(bin_height(self, index, self->limit[index]), count,
                        bin_capacity(self, index));
        assert_in_range(bin_capacity(self, index) * sizeof(void *), 0,
                        relaxed_load(&self->bins[index].array_bytes));
        charged += bin_bytes(self, index);
    }
    assert_in_range(self->account.charged, charged, limit);
    assert_in_range(held_bytes(self), 0, limit);
}

/* A held block bears its own address, which a second holder would find. */
static void exchange_blocks(cache *pair[2], size_t limit, uint64_t random)
{
    static void *held[4000];
    size_t count = 0;
    for (int turn = 0; turn < 1000 || count != 0; turn++) {
        cache *self = pair[random_below(&random, 2)];
        size_class class = 1 + (size_class)random_below(&random, 6) * (LAST_CLASS / 6);
        size_t run = random_size(&random, class_shapes[class].size < 4 * KIB ? 11 : 4);
        for (; turn < 1000 && run > 0 && count < COUNT_OF(held); run--, count++) {
            held[count] = take(self, class);
            assert_int_equal(page_map_route(held[count]), self->home | class);
            assert_ptr_not_equal(*(void **)held[count], held[count]);
            *(void **)held[count] = held[count];
        }
        assert_sound(self, limit);
        self = pair[random_below(&random, 2)];
        shuffle(held, random_below(&random, 50) == 0 ? count : 0, &random);
        for (run = random_size(&random, 11); run > 0 && count > 0; run--) {
            void **block = held[--count];
            assert_ptr_equal(*block, block);
            *block = NULL;
            put(self, block);
        }
        if (EXTENDED && random_below(&random, 10) == 0)
            cache_collect(self);
        assert_sound(self, limit);
    }
}

static void bins_stay_sound_and_lose_no_block(UNUSED void **state)
{
    const size_t limits[] = {8 * MIB, 8 * MIB, 200 * KIB, 200 * KIB, 1000, 0};
    for (size_t i = 0; i < (EXTENDED ? COUNT_OF(limits) : 1); i++) {
        if (EXTENDED) {
            char limit[32];
            snprintf(limit, sizeof limit, "%zu", limits[i]);
            set_option("cache_max", limit);
            set_option("cache_adaptive", i % 2 == 0 ? "on" : "off");
            set_option("huge_pages", "never");
        }
        arena *homes[] = {fresh_arena(), fresh_arena()};
        cache *pair[] = {cache_pool_take(homes[0]), cache_pool_take(homes[1])};
        exchange_blocks(pair, EXTENDED ? limits[i] : SIZE_MAX, i);
        cache_reset(pair[0]);
        cache_reset(pair[1]);
        assert_int_equal(pair[0]->account.charged + pair[0]->account.grant, 0);
        assert_int_equal(all_superblocks(homes[0]) + all_superblocks(homes[1]), 0);
    }
}

static void a_cache_that_is_not_parked_gives_its_blocks_back(UNUSED void **state)
{
    if (EXTENDED)
        set_option("cache_pool", "off");
    arena *home = fresh_arena();
    cache *self = cache_pool_take(home);
    cycle(self, CLASS, 100, 3);
    cache_policy_retire(self);
    arena_drain(home, true);
    assert_int_equal(superblocks_of(home, CLASS), 0);
    assert_ptr_equal(cache_pool_take(fresh_arena()), self);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(both_fast_paths_fail_on_a_zeroed_cache),
        TEST(the_last_block_freed_is_the_first_reused),
        TEST(a_pop_fails_when_a_heartbeat_is_due),
        TEST(a_remote_block_waits_outbound_and_goes_home),
        TEST(a_full_fixed_bin_is_flushed_whole),
        TEST(a_cache_serves_without_memory_for_its_arrays),
        TEST(bins_stay_sound_and_lose_no_block),
        TEST(a_cache_that_is_not_parked_gives_its_blocks_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
