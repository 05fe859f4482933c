/* A region is only bitmaps, so these need no pages behind it. */
#include "tests/units/fixture.h"

enum { MOST_UNITS = LONGEST_RUN_BYTES / UNIT_BYTES, SPAN = 48 * CHUNK_UNITS };

static region *region_with(uint32_t unit, uint32_t count)
{
    region *self = region_create(NULL);
    region_add(self, unit, count, 0);
    return self;
}

static void neighbouring_runs_merge_in_any_order(UNUSED void **state)
{
    const uint32_t orders[][3] = {{0, 1, 2}, {2, 1, 0}, {0, 2, 1}, {1, 0, 2}};
    for (size_t i = 0; i < COUNT_OF(orders); i++) {
        region *self = region_with(0, 3 * CHUNK_UNITS);
        assert_true(region_claim(self, 0, 3 * CHUNK_UNITS));
        for (size_t part = 0; part < 3; part++) {
            assert_int_equal(region_find(self, RUNS_ANY, 300, 1), NO_UNIT);
            region_release(self, 7 + 100 * orders[i][part], 100);
        }
        assert_int_equal(region_find(self, RUNS_ANY, 300, 1), 7);
    }
}

static void a_claim_that_meets_a_held_unit_takes_nothing(UNUSED void **state)
{
    region *self = region_with(0, 2 * CHUNK_UNITS);
    assert_true(region_claim(self, 200, 1));
    assert_false(region_claim(self, 10, 191));
    assert_int_equal(region_find(self, RUNS_ANY, 200, 1), 0);
}

static void no_run_reaches_past_the_window(UNUSED void **state)
{
    region *self = region_with(WINDOW_UNITS - CHUNK_UNITS, CHUNK_UNITS);
    assert_false(region_claim(self, WINDOW_UNITS - 1, 2));
    assert_int_equal(region_find(self, RUNS_ANY, CHUNK_UNITS + 1, 1), NO_UNIT);
    assert_int_equal(region_find(self, RUNS_ANY, CHUNK_UNITS, 1), WINDOW_UNITS - CHUNK_UNITS);
}

/* The model: a flag for each unit of a span, searched from the bottom. */
static struct {
    region *real;
    uint32_t base;
    bool free[SPAN], dirty[SPAN];
} model;

static bool model_offers(run_kind kind, uint32_t unit)
{
    return model.free[unit] && (kind == RUNS_ANY || model.dirty[unit]);
}

static uint32_t model_find(run_kind kind, uint32_t count, uint32_t alignment)
{
    uint32_t start = 0;
    for (uint32_t unit = 0; unit < SPAN; unit++) {
        if (!model_offers(kind, unit))
            start = (uint32_t)round_up(unit + 1, alignment);
        else if (unit + 1 == start + count)
            return model.base + start;
    }
    return NO_UNIT;
}

static void find_in_both(uint64_t *random)
{
    run_kind kind = random_below(random, 2) == 0 ? RUNS_ANY : RUNS_DIRTY;
    uint32_t count = (uint32_t)random_size(random, highest_bit(MOST_UNITS));
    uint32_t alignment = random_below(random, 4) != 0 ? 1 : 1U << random_below(random, 8);
    uint32_t unit = model_find(kind, count, alignment);
    assert_int_equal(region_find(model.real, kind, count, alignment), unit);
    if (unit != NO_UNIT)
        memset(&model.free[unit - model.base], false, count);
}

static void claim_in_both(uint32_t unit, uint32_t count)
{
    bool possible = filled(&model.free[unit], true, count);
    assert_int_equal(region_claim(model.real, model.base + unit, count), possible);
    if (possible)
        memset(&model.free[unit], false, count);
}

static void compare_dirt(uint32_t unit, uint32_t count)
{
    uint32_t dirty = 0;
    uint32_t extent = 0;
    for (uint32_t i = 0; i < count; i++) {
        dirty += model.dirty[unit + i];
        extent = model.dirty[unit + i] ? i + 1 : extent;
    }
    assert_int_equal(region_count_dirty(model.real, model.base + unit, count), dirty);
    assert_int_equal(region_dirty_extent(model.real, model.base + unit, count), extent);
}

/* Releases the held units from `unit` on, as many as `most`, after using or purging some. */
static void release_in_both(uint32_t unit, uint32_t most, uint64_t *random)
{
    uint32_t count = 0;
    while (count < most && !model.free[unit + count])
        count++;
    if (count == 0)
        return;
    uint32_t changed = random_below(random, 2) == 0 ? count : (uint32_t)random_below(random, count);
    bool dirty = random_below(random, 4) != 0;
    region_set_dirty(model.real, model.base + unit, changed, dirty);
    memset(&model.dirty[unit], dirty, changed);
    compare_dirt(unit, count);
    region_release(model.real, model.base + unit, count);
    memset(&model.free[unit], true, count);
}

/* A hint that is too low would hide a run, and the model would find a lower one. */
static void a_search_finds_the_lowest_run_as_the_model_does(UNUSED void **state)
{
    /* At either end of the window, and across the top division of the hint tree. */
    const uint32_t bases[] = {0, WINDOW_UNITS / HINT_FAN - SPAN / 2, WINDOW_UNITS - SPAN};
    for (uint64_t seed = 0; seed < 6; seed++) {
        uint64_t random = seed;
        model.base = bases[seed % COUNT_OF(bases)];
        model.real = region_with(model.base, SPAN);
        memset(model.free, true, SPAN);
        memset(model.dirty, false, SPAN);
        for (int turn = 0; turn < 20000; turn++) {
            uint32_t unit = (uint32_t)random_below(&random, SPAN);
            uint32_t count = (uint32_t)smaller(random_size(&random, 12), SPAN - unit);
            /* The span fills and empties in turn. */
            uint64_t finds = turn / 1000 % 2 == 0 ? 8 : 1;
            uint64_t choice = random_below(&random, 16);
            if (choice < finds)
                find_in_both(&random);
            else if (choice == finds)
                claim_in_both(unit, count);
            else
                release_in_both(unit, count, &random);
        }
    }
}

static size_t steps;

static void count_step(const volatile void *address, step_kind kind)
{
    (void)address;
    (void)kind;
    steps++;
}

/* Holes of one unit everywhere, and the only longer run at the top. */
static size_t steps_to_find_past_holes(uint32_t units)
{
    region *self = region_with(0, units);
    for (uint32_t unit = 0; unit < units - CHUNK_UNITS; unit += 2)
        assert_true(region_claim(self, unit, 1));
    /* The first search corrects the hints. */
    assert_int_equal(region_find(self, RUNS_ANY, 2, 1), units - CHUNK_UNITS - 1);
    steps = 0;
    on_step = count_step;
    assert_int_equal(region_find(self, RUNS_ANY, 2, 1), units - CHUNK_UNITS + 1);
    assert_int_equal(region_find(self, RUNS_ANY, 2, 1), units - CHUNK_UNITS + 3);
    on_step = NULL;
    return steps;
}

static void a_search_stays_short_as_the_heap_grows(UNUSED void **state)
{
    size_t few = steps_to_find_past_holes(WINDOW_UNITS / 256);
    assert_in_range(steps_to_find_past_holes(WINDOW_UNITS), 1, 4 * few);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(neighbouring_runs_merge_in_any_order),
        TEST(a_claim_that_meets_a_held_unit_takes_nothing),
        TEST(no_run_reaches_past_the_window),
        TEST(a_search_finds_the_lowest_run_as_the_model_does),
        TEST(a_search_stays_short_as_the_heap_grows),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
