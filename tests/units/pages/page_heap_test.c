/* The page heap, an arena's way to it, and its account in the ledger. */
#include <errno.h>
#include <sys/mman.h>

#include "arenas/pages/detached.h"
#include "src/heap/trim.h"
#include "src/heap/upkeep.h"
#include "tests/units/fixture.h"

static page_run take(page_source *source, page_request *request)
{
    page_run run = {0};
    assert_true(page_source_take_dirty(source, request, &run) ||
                page_source_take_any(source, request, &run));
    return run;
}

static page_run take_bytes(page_source *source, size_t size)
{
    return take(source, &(page_request){.size = size});
}

static void freed_runs_merge_and_split_again(UNUSED void **state)
{
    page_source *source = &fresh_arena()->pages;
    page_run whole = take_bytes(source, MIB);
    page_source_give(source, whole);
    uint64_t before = committed();
    page_run parts[4];
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        parts[i] = take_bytes(source, MIB / 4);
        assert_in_range(parts[i].start, whole.start, whole.start + MIB - MIB / 4);
    }
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        page_source_give(source, parts[i * 3 % COUNT_OF(parts)]);
    assert_ptr_equal(take_bytes(source, MIB).start, whole.start);
    assert_int_equal(committed(), before);
}

static void a_run_extends_only_into_free_pages(UNUSED void **state)
{
    page_source *source = &fresh_arena()->pages;
    page_run run = take_bytes(source, 64 * KIB);
    assert_true(page_source_extend(source, &run, 128 * KIB));
    page_run next = take_bytes(source, 64 * KIB);
    assert_ptr_equal(next.start, run.start + 128 * KIB);
    assert_false(page_source_extend(source, &run, 256 * KIB));
    assert_int_equal(run.size, 128 * KIB);
    page_source_give(source, next);
    assert_true(page_source_extend(source, &run, 256 * KIB));
}

static page_run take_stocked(page_source *source, size_t size)
{
    page_run run = {0};
    assert_true(page_source_take_stocked(source, &(page_request){.size = size}, &run));
    return run;
}

static uintptr_t bitmaps;
static size_t bitmap_updates;

static void count_bitmap_updates(const volatile void *address, step_kind kind)
{
    bitmap_updates += kind == STEP_UPDATE && (uintptr_t)address - bitmaps < sizeof(region);
}

static void superblocks_side_by_side_seldom_update_the_bitmaps(UNUSED void **state)
{
    set_option("huge_pages", "never");
    page_source *source = &fresh_arena()->pages;
    page_run runs[128];
    page_run whole = take_bytes(source, COUNT_OF(runs) * 3 * UNIT_BYTES);
    page_source_give(source, whole);
    bitmaps = (uintptr_t)whole.region;
    on_step = count_bitmap_updates;
    for (size_t i = 0; i < COUNT_OF(runs); i++)
        runs[i] = take_stocked(source, (size_t)3 * UNIT_BYTES);
    for (size_t i = 0; i < COUNT_OF(runs); i++)
        page_source_restock(source, runs[i]);
    assert_in_range(bitmap_updates, 1, COUNT_OF(runs) / 2);
    assert_ptr_equal(take_bytes(source, whole.size).start, whole.start);
}

static void the_stock_takes_no_fresh_page_and_yields_to_a_growing_run(UNUSED void **state)
{
    page_source *source = &fresh_arena()->pages;
    page_run used = take_bytes(source, 128 * KIB);
    page_source_give(source, used);
    page_run first = take_stocked(source, UNIT_BYTES);
    assert_true(arenas_have_in_stock(used.start + used.size - 1));
    assert_false(arenas_have_in_stock(used.start + used.size));
    assert_true(page_source_extend(source, &first, used.size));
}

static void a_claim_for_the_stock_ends_with_its_word(UNUSED void **state)
{
    page_source *source = &fresh_arena()->pages;
    page_source_give(source, take_bytes(source, CHUNK_BYTES));
    take_stocked(source, UNIT_BYTES);
    assert_int_equal(held_run_peek(&source->stock).size, bytes_of(WORD_UNITS - 1));
}

static void nothing_is_stocked_without_a_purge_delay(UNUSED void **state)
{
    set_option("purge_delay", "0");
    page_source *source = &fresh_arena()->pages;
    page_run run = take_bytes(source, 64 * KIB);
    *run.start = 1;
    page_source_restock(source, run);
    assert_false(arenas_have_in_stock(run.start));
    assert_false(is_resident(run.start));
}

/* The model is the memory itself: each held unit bears its run's number, and a unit that is said
 * to be clean reads as zero. */
static page_run held[64];

static void mark_from(size_t slot, size_t offset)
{
    for (; offset < held[slot].size; offset += UNIT_BYTES)
        held[slot].start[offset] = (char)(slot + 1);
}

static void give_back(page_source *source, size_t slot)
{
    for (size_t offset = 0; offset < held[slot].size; offset += UNIT_BYTES)
        assert_int_equal(held[slot].start[offset], slot + 1);
    if (held[slot].size != 0 && slot % 2 == 0)
        page_source_restock(source, held[slot]);
    else if (held[slot].size != 0)
        page_source_give(source, held[slot]);
    held[slot].size = 0;
}

static void take_at_random(page_source *source, size_t slot, uint64_t *random)
{
    page_request request = {
        .size = random_size(random, random_below(random, 20) == 0 ? 11 : 6) * UNIT_BYTES,
        .alignment = (size_t)1 << random_below(random, highest_bit(CHUNK_BYTES) + 1),
        .block_bytes = random_below(random, 3) == 0 ? SMALLEST_PAGE : 0,
    };
    if (request.alignment <= UNIT_BYTES && slot % 2 == 0 &&
        page_source_take_stocked(source, &request, &held[slot]))
        request.dirty_bytes = request.size;
    else
        held[slot] = take(source, &request);
    assert_int_equal(held[slot].size, request.size);
    assert_int_equal((uintptr_t)held[slot].start % larger(request.alignment, UNIT_BYTES), 0);
    assert_int_equal(page_heaps_look_up(held[slot].start), ADDRESS_CLAIMED);
    for (size_t offset = request.dirty_bytes; offset < request.size; offset += UNIT_BYTES)
        assert_int_equal(held[slot].start[offset], 0);
    mark_from(slot, 0);
}

static void random_step(page_source *source, uint64_t *random)
{
    size_t slot = random_below(random, COUNT_OF(held));
    size_t size = held[slot].size;
    uint64_t choice = random_below(random, 200);
    if (choice == 0) {
        page_heaps_unmap_free();
    } else if (choice == 1) {
        purge_all();
    } else if (choice < 10) {
        advance_clock(200);
        upkeep_tick(NULL, clock_now());
    } else if (choice < 40 && size != 0 && size < LONGEST_RUN_BYTES / 2) {
        page_source_extend(source, &held[slot], size + random_size(random, 6) * UNIT_BYTES);
        mark_from(slot, size);
    } else {
        give_back(source, slot);
        take_at_random(source, slot, random);
    }
}

static void no_page_is_handed_out_twice_or_lost(UNUSED void **state)
{
    const char *const huge_pages[] = {"auto", "always", "never"};
    for (uint64_t seed = 0; seed < COUNT_OF(huge_pages); seed++) {
        set_option("huge_pages", huge_pages[seed]);
        arena *first = fresh_arena();
        page_source *sources[] = {&first->pages, &fresh_sibling(first)->pages};
        trim_all(NULL);
        page_heaps_unmap_free();
        uint64_t before = committed();
        uint64_t random = seed;
        for (int turn = 0; turn < 2000; turn++)
            random_step(sources[turn % 2], &random);
        for (size_t slot = 0; slot < COUNT_OF(held); slot++)
            give_back(sources[0], slot);
        page_source_drop_held(sources[0], UINT64_MAX);
        page_source_drop_held(sources[1], UINT64_MAX);
        assert_int_equal(relaxed_load(&first->pages.heap->retention.idle),
                         purge_pending_in(first->pages.heap));
        purge_all();
        page_heaps_unmap_free();
        assert_int_equal(relaxed_load(&first->pages.heap->mapped), 0);
        assert_in_range(committed(), before - 4 * KIB, before + 256 * KIB); /* the regions stay */
    }
}

static void a_mapping_may_straddle_two_windows(UNUSED void **state)
{
    char *room = mmap(NULL, 2 * WINDOW_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert_ptr_not_equal(room, MAP_FAILED);
    munmap(room, 2 * WINDOW_BYTES);
    char *border = (char *)round_up((uintptr_t)room + CHUNK_BYTES, WINDOW_BYTES);
    page_heap *heap = fresh_arena()->pages.heap;
    relaxed_store(&heap->lane, (uintptr_t)border - CHUNK_BYTES);
    assert_true(page_heap_grow(heap, 2 * CHUNK_BYTES, false));

    page_run below = {0};
    page_run above = {0};
    assert_false(page_heap_find(heap, RUNS_ANY, 2 * CHUNK_BYTES, 1, &below));
    assert_true(page_heap_find(heap, RUNS_ANY, CHUNK_BYTES, 1, &below));
    assert_true(page_heap_find(heap, RUNS_ANY, CHUNK_BYTES, 1, &above));
    assert_ptr_equal(below.start + CHUNK_BYTES, border);
    assert_ptr_equal(above.start, border);
    assert_non_null(page_map_leaf_of(below.start));
    assert_non_null(page_map_leaf_of(above.start));
}

static int refuse_big_mappings(long number, long first, long size, long third)
{
    (void)first;
    (void)third;
    return number == SYS_mmap && size > 3 * CHUNK_BYTES ? ENOMEM : 0;
}

static void growth_settles_for_less_when_the_kernel_refuses(UNUSED void **state)
{
    page_heap *heap = fresh_arena()->pages.heap;
    while (relaxed_load(&heap->mapped) < 256 * MIB)
        assert_true(page_heap_grow(heap, LONGEST_RUN_BYTES, false));
    on_system_call = refuse_big_mappings;
    assert_true(page_heap_grow(heap, UNIT_BYTES, false));
    assert_false(page_heap_grow(heap, 4 * CHUNK_BYTES, false));
}

static page_source *forking_source;

/* What a child's fork handler does, if a signal handler has forked in the middle of a call. */
static int fork_here(UNUSED long number, UNUSED long first, UNUSED long second, UNUSED long third)
{
    page_source_after_fork(forking_source);
    return 0;
}

static void a_fork_during_growth_leaves_no_thread_counted(UNUSED void **state)
{
    forking_source = &fresh_arena()->pages;
    set_option("huge_pages", "always");
    on_system_call = fork_here;
    page_run run;
    assert_true(page_source_take_any(forking_source, &(page_request){.size = UNIT_BYTES}, &run));
    assert_int_equal(relaxed_load(&forking_source->heap->growers), 0);
    assert_int_equal(relaxed_load(&forking_source->faulting), 0);
}

static void only_wholly_free_chunks_are_unmapped(UNUSED void **state)
{
    page_source *source = &fresh_arena()->pages;
    page_run run = take_bytes(source, 3 * CHUNK_BYTES);
    run.start[0] = 1;
    page_source_give(source, (page_run){run.start + UNIT_BYTES, run.size - UNIT_BYTES, run.region});
    purge_all();
    page_heaps_unmap_free();
    assert_int_equal(run.start[0], 1);
    assert_int_equal(page_heaps_look_up(run.start), ADDRESS_CLAIMED);
    assert_int_equal(page_heaps_look_up(run.start + UNIT_BYTES), ADDRESS_FREE);
    assert_int_equal(page_heaps_look_up(run.start + CHUNK_BYTES), ADDRESS_FOREIGN);
    assert_false(system_is_mapped(run.start + CHUNK_BYTES));
}

static void pages_that_could_not_be_unmapped_stay_free(UNUSED void **state)
{
    page_source *source = &fresh_arena()->pages;
    page_run run = take_bytes(source, CHUNK_BYTES);
    page_source_give(source, run);
    refuse_system_call(SYS_munmap);
    purge_all();
    page_heaps_unmap_free();
    page_request request = {.size = CHUNK_BYTES};
    assert_ptr_equal(take(source, &request).start, run.start);
    assert_int_equal(request.dirty_bytes, 0);
}

static void a_heap_that_shrinks_and_grows_stays_in_its_place(UNUSED void **state)
{
    page_source *source = &fresh_arena()->pages;
    page_run runs[40];
    for (int round = 0; round < 20; round++) {
        for (size_t i = 0; i < COUNT_OF(runs); i++) {
            runs[i] = take_bytes(source, 5 * MIB);
            assert_in_range((uintptr_t)runs[i].start - source->heap->lane, 0, 300 * MIB);
        }
        for (size_t i = 0; i < COUNT_OF(runs); i++)
            page_source_give(source, runs[i]);
        purge_all();
        assert_int_equal(relaxed_load(&source->heap->mapped), 0);
    }
}

static void chunks_leave_the_heap_and_come_back_across_windows(UNUSED void **state)
{
    page_heap *heap = fresh_arena()->pages.heap;
    relaxed_store(&heap->lane, heap->lane + WINDOW_BYTES - 20 * MIB);
    page_run run = {0};
    size_t dirty = 1;
    assert_true(page_heap_grow(heap, 64 * MIB, false));
    assert_false(page_heap_detach(heap, 66 * MIB, 1, &run, &dirty));
    assert_true(page_heap_detach(heap, 60 * MIB, 1, &run, &dirty));
    assert_int_equal(dirty, 0);
    assert_int_equal(page_heaps_look_up(run.start + 59 * MIB), ADDRESS_FOREIGN);
    assert_true(page_heap_attach(heap, run, CHUNKS_USED));
    assert_true(page_heap_detach(heap, 64 * MIB, 1, &run, &dirty));
    assert_int_equal(dirty, 60 * MIB);
    assert_true(system_unmap(run.start, run.size));
}

static void a_run_that_the_limit_refuses_stays_free(UNUSED void **state)
{
    page_source *source = &fresh_arena()->pages;
    page_run first = take_bytes(source, UNIT_BYTES);
    uint64_t before = committed();
    set_option("memory_limit", "1");
    page_run run = {0};
    assert_false(page_source_take_any(source, &(page_request){.size = MIB}, &run));
    assert_int_equal(committed(), before);
    set_option("memory_limit", "0");
    assert_ptr_equal(take_bytes(source, MIB).start, first.start + UNIT_BYTES);
}

static void the_ledger_admits_exactly_up_to_the_limit(UNUSED void **state)
{
    char limit[32];
    uint64_t before = committed();
    snprintf(limit, sizeof limit, "%zu", before + GIB);
    set_option("memory_limit", limit);
    assert_false(ledger_has_room(GIB + 1) || ledger_commit(GIB + 1));
    assert_true(ledger_has_room(GIB) && ledger_commit(GIB));
    ledger_commit_anyway(1);
    assert_true(ledger_has_room(0));
    ledger_purge(GIB + 1);
    assert_int_equal(committed(), before);
    assert_int_equal(relaxed_load(&ledger.peak_committed), before + GIB + 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(freed_runs_merge_and_split_again),
        TEST(a_run_extends_only_into_free_pages),
        TEST(superblocks_side_by_side_seldom_update_the_bitmaps),
        TEST(the_stock_takes_no_fresh_page_and_yields_to_a_growing_run),
        TEST(a_claim_for_the_stock_ends_with_its_word),
        TEST(nothing_is_stocked_without_a_purge_delay),
        TEST(no_page_is_handed_out_twice_or_lost),
        TEST(a_mapping_may_straddle_two_windows),
        TEST(growth_settles_for_less_when_the_kernel_refuses),
        TEST(a_fork_during_growth_leaves_no_thread_counted),
        TEST(only_wholly_free_chunks_are_unmapped),
        TEST(pages_that_could_not_be_unmapped_stay_free),
        TEST(a_heap_that_shrinks_and_grows_stays_in_its_place),
        TEST(chunks_leave_the_heap_and_come_back_across_windows),
        TEST(a_run_that_the_limit_refuses_stays_free),
        TEST(the_ledger_admits_exactly_up_to_the_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
