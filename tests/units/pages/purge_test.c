/* When free pages go back to the kernel, and which fresh ones are to be huge. */
#include <sys/mman.h>

#include "arenas/base/policy.h"
#include "arenas/pages/huge_pages.h"
#include "src/heap/upkeep.h"
#include "tests/units/fixture.h"

static page_run use_and_free(page_source *source, size_t size)
{
    page_request request = {.size = size};
    page_run run = {0};
    assert_true(page_source_take_dirty(source, &request, &run) ||
                page_source_take_any(source, &request, &run));
    run.start[0] = 1;
    page_source_give(source, run);
    return run;
}

static void sweep_after(uint64_t milliseconds)
{
    advance_clock(milliseconds);
    upkeep_finish(clock_now());
}

static void pages_go_when_the_delay_has_passed(UNUSED void **state)
{
    set_option("purge_delay", "500ms");
    page_run run = use_and_free(&fresh_arena()->pages, MIB);
    sweep_after(499);
    assert_true(is_resident(run.start));
    uint64_t before = committed();
    sweep_after(500 / 4); /* the next sweep */
    assert_false(is_resident(run.start));
    assert_in_range(before - committed(), MIB, MIB + 4 * KIB); /* and its tables */
}

static void use_starts_the_delay_again(UNUSED void **state)
{
    set_option("purge_delay", "500ms");
    page_source *source = &fresh_arena()->pages;
    for (int round = 0; round < 5; round++) {
        page_run run = use_and_free(source, MIB);
        sweep_after(400);
        assert_true(is_resident(run.start));
    }
}

static void a_delay_of_zero_needs_no_sweep(UNUSED void **state)
{
    set_option("purge_delay", "0");
    assert_false(is_resident(use_and_free(&fresh_arena()->pages, MIB).start));
}

static void with_never_only_a_forced_purge_takes_pages(UNUSED void **state)
{
    purge_all();
    set_option("purge_delay", "never");
    page_run run = use_and_free(&fresh_arena()->pages, MIB);
    sweep_after(1000000000);
    assert_int_equal(purge_pending(), MIB);
    assert_int_equal(purge_all(), MIB);
    assert_false(is_resident(run.start));
    assert_int_equal(purge_pending(), 0);
}

static void pages_count_as_zero_only_if_the_kernel_took_them(UNUSED void **state)
{
    set_option("huge_pages", "never");
    page_source *source = &fresh_arena()->pages;
    page_run keeps_the_chunk_mapped = {0};
    assert_true(
        page_source_take_any(source, &(page_request){.size = UNIT_BYTES}, &keeps_the_chunk_mapped));
    use_and_free(source, MIB);
    uint64_t before = committed();
    refuse_system_call(SYS_madvise);
    assert_int_equal(purge_all(), 0);
    assert_int_equal(committed(), before);
    on_system_call = NULL;

    page_request request = {.size = MIB};
    page_run run = {0};
    assert_true(page_source_take_any(source, &request, &run));
    assert_int_equal(request.dirty_bytes, MIB);
    page_source_give(source, run);
    assert_int_equal(purge_all(), MIB);
    assert_true(page_source_take_any(source, &request, &run));
    assert_int_equal(request.dirty_bytes, 0);
}

static void a_free_chunk_that_cannot_be_discarded_is_unmapped(UNUSED void **state)
{
    set_option("huge_pages", "never");
    page_source *source = &fresh_arena()->pages;
    use_and_free(source, MIB);
    uint64_t before = committed();
    size_t mapped = page_heaps_mapped();
    refuse_system_call(SYS_madvise);
    assert_int_equal(purge_all(), MIB);
    assert_true(committed() <= before - MIB); /* its part of the page map goes too */
    assert_true(page_heaps_mapped() <= mapped - CHUNK_BYTES);
}

static void a_sweep_that_stops_short_says_so(UNUSED void **state)
{
    set_option("huge_pages", "never");
    page_source *source = &fresh_arena()->pages;
    page_run runs[64];
    for (size_t i = 0; i < COUNT_OF(runs); i++)
        assert_true(
            page_source_take_any(source, &(page_request){.size = LONGEST_RUN_BYTES}, &runs[i]));
    for (size_t i = 0; i < COUNT_OF(runs); i++)
        page_source_give(source, runs[i]);
    set_option("purge_delay", "1s");
    sweep_after(1000);
    assert_int_equal(purge_pending(), 0);
}

static void dense_blocks_get_huge_pages_past_the_first_chunk(UNUSED void **state)
{
    assert_false(huge_pages_suit(true, true, MIB));
    assert_true(huge_pages_suit(true, true, 2 * MIB));
    assert_false(huge_pages_suit(false, true, GIB));
    relaxed_store(&policy.huge_page_bytes, 32 * MIB);
    assert_false(huge_pages_suit(true, true, GIB));
    relaxed_store(&policy.huge_page_bytes, CHUNK_BYTES);
    set_option("huge_pages", "never");
    assert_false(huge_pages_suit(true, true, GIB));
    set_option("huge_pages", "always");
    assert_true(huge_pages_suit(false, true, 0));
}

static page_source *crowded;
static size_t advised_bytes;

static void take_small(void)
{
    page_run run;
    assert_true(page_source_take_any(
        crowded, &(page_request){.size = UNIT_BYTES, .block_bytes = SMALLEST_PAGE}, &run));
}

/* While the first advice is in the kernel, other threads of the arena want pages. */
static int crowd_in(long number, UNUSED long start, long size, long advice)
{
    if (number != SYS_madvise || advice != MADV_HUGEPAGE)
        return 0;
    bool first = advised_bytes == 0;
    advised_bytes += (size_t)size;
    for (int thread = 0; first && thread < 20; thread++)
        take_small();
    return 0;
}

static void open_in_a_crowd(size_t arena_bytes)
{
    crowded = &fresh_arena()->pages;
    ledger_commit_anyway(arena_bytes);
    relaxed_store(&crowded->dense_bytes, arena_bytes);
    advised_bytes = 0;
    on_system_call = crowd_in;
    take_small();
}

static void a_large_arena_opens_a_huge_page_beside_a_sleeping_fault(UNUSED void **state)
{
    set_option("huge_pages", "never");
    page_run run;
    assert_true(page_source_take_any(&fresh_arena()->pages,
                                     &(page_request){.size = LONGEST_RUN_BYTES}, &run));
    set_option("huge_pages", "auto");
    open_in_a_crowd(LONGEST_RUN_BYTES);
    assert_true(advised_bytes > CHUNK_BYTES);
}

static void a_crowd_in_a_small_arena_opens_one_huge_page(UNUSED void **state)
{
    open_in_a_crowd(CHUNK_BYTES);
    assert_int_equal(advised_bytes, CHUNK_BYTES);
    /* The rest of the reserve, and then one more. */
    for (int unit = 1; unit < 2 * CHUNK_UNITS; unit++)
        take_small();
    assert_int_equal(advised_bytes, 2 * CHUNK_BYTES);
}

static size_t splits;

static int count_splits(long number, UNUSED long start, UNUSED long size, long advice)
{
    splits += number == SYS_madvise && advice == 20; /* MADV_COLD */
    return 0;
}

static void a_huge_page_is_split_once_and_only_for_a_part(UNUSED void **state)
{
    purge_all();
    set_option("huge_pages", "always");
    page_source *source = &fresh_arena()->pages;
    page_run run = {0};
    assert_true(page_source_take_any(source, &(page_request){.size = 2 * CHUNK_BYTES}, &run));
    on_system_call = count_splits;
    page_source_give(source, (page_run){run.start, CHUNK_BYTES, run.region});
    assert_int_equal(purge_all(), CHUNK_BYTES);
    assert_int_equal(splits, 0);
    for (size_t at = CHUNK_BYTES; at < run.size; at += MIB) {
        page_source_give(source, (page_run){run.start + at, MIB / 2, run.region});
        assert_int_equal(purge_all(), MIB / 2);
        assert_int_equal(splits, 1);
    }
}

static void sparse_blocks_withdraw_the_advice_that_a_purge_left(UNUSED void **state)
{
    page_source *source = &fresh_arena()->pages;
    relaxed_store(&source->dense_bytes, CHUNK_BYTES);
    ledger_commit_anyway(CHUNK_BYTES);
    page_run run = {0};
    assert_true(page_source_take_any(
        source, &(page_request){.size = UNIT_BYTES, .block_bytes = SMALLEST_PAGE}, &run));
    _Atomic uint32_t *flags = region_chunk_flags(run.region, unit_in_window(run.start));
    page_source_give(source, run);
    page_source_drop_held(source, UINT64_MAX);
    refuse_system_call(SYS_munmap);
    purge_all();
    assert_int_equal(relaxed_load(flags), CHUNK_MAPPED | CHUNK_ADVISED);
    assert_true(page_source_take_any(source, &(page_request){.size = UNIT_BYTES}, &run));
    assert_int_equal(relaxed_load(flags), CHUNK_MAPPED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(pages_go_when_the_delay_has_passed),
        TEST(use_starts_the_delay_again),
        TEST(a_delay_of_zero_needs_no_sweep),
        TEST(with_never_only_a_forced_purge_takes_pages),
        TEST(pages_count_as_zero_only_if_the_kernel_took_them),
        TEST(a_free_chunk_that_cannot_be_discarded_is_unmapped),
        TEST(a_sweep_that_stops_short_says_so),
        TEST(dense_blocks_get_huge_pages_past_the_first_chunk),
        TEST(a_crowd_in_a_small_arena_opens_one_huge_page),
        TEST(a_large_arena_opens_a_huge_page_beside_a_sleeping_fault),
        TEST(a_huge_page_is_split_once_and_only_for_a_part),
        TEST(sparse_blocks_withdraw_the_advice_that_a_purge_left),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
