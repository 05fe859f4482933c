/* Costs that must not grow with the heap or the arenas, counted in atomic steps and in
 * mapped bytes. Most of these heaps are only bitmaps, with no pages behind them. */
#include "arenas/blocks/descriptor.h"
#include "tests/units/fixture.h"

enum { WINDOWS_IN_4_TIB = 1024, FIRST_WINDOW = 4096 };

static size_t steps;

static void count_step(UNUSED const volatile void *address, UNUSED step_kind kind)
{
    steps++;
}

static void start_counting(void)
{
    steps = 0;
    on_step = count_step;
}

static size_t stop_counting(void)
{
    on_step = NULL;
    return steps;
}

/* Only this test looks at it, since it is on no list. */
static page_heap *unlisted_heap(void)
{
    return metadata_at(metadata_allocate(sizeof(page_heap), 0));
}

static region *region_in(page_heap *heap, uintptr_t window)
{
    return page_heap_region(heap, (void *)(window << WINDOW_SHIFT), true);
}

static size_t steps_past_misaligned_holes(uint32_t holes, size_t size)
{
    page_heap *heap = unlisted_heap();
    region *where = region_in(heap, FIRST_WINDOW);
    for (uint32_t i = 0; i < holes; i++)
        region_release(where, 2 * i * CHUNK_UNITS + 1, CHUNK_UNITS - 2 + units_of(size));
    page_run run = {0};
    start_counting();
    assert_false(page_heap_find(heap, RUNS_ANY, size, CHUNK_BYTES, &run));
    region_add(where, 2 * holes * CHUNK_UNITS + CHUNK_UNITS, 2 * CHUNK_UNITS, 0);
    assert_true(page_heap_find(heap, RUNS_ANY, size, CHUNK_BYTES, &run));
    assert_int_equal((uintptr_t)run.start % CHUNK_BYTES, 0);
    return stop_counting();
}

static void holes_of_the_wrong_alignment_are_not_all_tried(UNUSED void **state)
{
    const size_t sizes[] = {64 * KIB, CHUNK_BYTES};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        size_t few = steps_past_misaligned_holes(100, sizes[i]);
        assert_in_range(steps_past_misaligned_holes(1000, sizes[i]), 1, 2 * few);
    }
}

static void aligned_blocks_map_little_more_than_they_span(UNUSED void **state)
{
    enum { BLOCKS = 100 };
    page_source *source = &fresh_arena()->pages;
    for (int i = 0; i < BLOCKS; i++) {
        page_request request = {.size = 64 * KIB, .alignment = CHUNK_BYTES};
        page_run run = {0};
        assert_true(page_source_take_any(source, &request, &run));
        assert_non_null(run.region);
    }
    assert_in_range(relaxed_load(&source->heap->mapped), 0, BLOCKS * CHUNK_BYTES / 4 * 5);
}

/* Every region has been filled, and the last has one free chunk. */
static size_t steps_in_full_heap(uint32_t windows)
{
    page_heap *heap = unlisted_heap();
    page_run run = {0};
    for (uint32_t i = 0; i < windows; i++) {
        region_add(region_in(heap, FIRST_WINDOW + i), 0, CHUNK_UNITS, 0);
        assert_true(page_heap_find(heap, RUNS_ANY, CHUNK_BYTES, 1, &run));
    }
    region_release(run.region, 0, CHUNK_UNITS);
    start_counting();
    assert_false(page_heap_find(heap, RUNS_DIRTY, CHUNK_BYTES, 1, &run));
    assert_false(page_heap_find(heap, RUNS_ANY, LONGEST_RUN_BYTES, 1, &run));
    assert_true(page_heap_find(heap, RUNS_ANY, CHUNK_BYTES, 1, &run));
    assert_ptr_equal(page_heap_region(heap, run.start, false), run.region);
    assert_int_equal(purge_heap(&(sweep){.effort = EFFORT_OF_STEP}, heap, SIZE_MAX), 0);
    return stop_counting();
}

static void searches_and_sweeps_pass_over_full_regions(UNUSED void **state)
{
    size_t few = steps_in_full_heap(WINDOWS_IN_4_TIB / 100);
    assert_in_range(steps_in_full_heap(WINDOWS_IN_4_TIB), 1, 2 * few);
}

static void every_region_is_found_wherever_it_lies(UNUSED void **state)
{
    /* Some want the same slot, and the last slot is followed by the first. */
    const uintptr_t windows[] = {7, ROOT_WINDOWS - 1, 2 * ROOT_WINDOWS - 1, 0, 6, 8, 4095, 4096};
    page_heap *heap = unlisted_heap();
    for (size_t i = 0; i < COUNT_OF(windows); i++) {
        assert_null(page_heap_region(heap, (void *)(windows[i] << WINDOW_SHIFT), false));
        region_add(region_in(heap, windows[i]), 0, CHUNK_UNITS, 0);
    }
    size_t listed = 0;
    for (region *each = page_heap_first_region(heap); each != NULL; each = region_after(each)) {
        assert_ptr_equal(page_heap_region(heap, each->base, false), each);
        listed++;
    }
    assert_int_equal(listed, COUNT_OF(windows));
    page_run run = {0};
    for (size_t i = 0; i < COUNT_OF(windows); i++)
        assert_true(page_heap_find(heap, RUNS_ANY, CHUNK_BYTES, 1, &run));
    assert_false(page_heap_find(heap, RUNS_ANY, UNIT_BYTES, 1, &run));
}

/* Every other run is freed, and then all of those are purged. */
static size_t steps_after_purge(size_t runs)
{
    page_source *source = &fresh_arena()->pages;
    page_run *taken = calloc(runs, sizeof *taken);
    for (size_t i = 0; i < runs; i++)
        assert_true(page_source_take_any(source, &(page_request){.size = MIB}, &taken[i]));
    for (size_t i = 0; i < runs; i += 2)
        page_source_give(source, taken[i]);
    free(taken);
    purge_all();
    page_run run = {0};
    start_counting();
    assert_false(page_heap_find(source->heap, RUNS_DIRTY, MIB, 1, &run));
    return stop_counting();
}

static void a_purge_leaves_no_hints_for_a_search_to_correct(UNUSED void **state)
{
    size_t few = steps_after_purge(100);
    assert_in_range(steps_after_purge(1000), 1, 2 * few);
}

static size_t steps_to_first_descriptor(uint32_t siblings)
{
    arena *home = fresh_arena();
    home->sibling_count = siblings;
    for (uint32_t i = 1; i < siblings; i++)
        fresh_arena();
    start_counting();
    assert_non_null(descriptor_create(home, LARGE_CLASS));
    return stop_counting();
}

static void only_a_few_siblings_are_asked_for_descriptors(UNUSED void **state)
{
    size_t few = steps_to_first_descriptor(20);
    assert_in_range(steps_to_first_descriptor(200), 1, few + few / 4);
}

enum { HERD = 64 };

static page_source *herd_source;
static size_t herd_left, herd_size;

/* Each thread is in its first call to the kernel when the next one comes. */
static int bring_next_of_herd(long number, UNUSED long first, UNUSED long second, UNUSED long third)
{
    if (number == SYS_mmap && herd_left > 0) {
        herd_left--;
        page_run run = {0};
        assert_true(page_source_take_any(herd_source, &(page_request){.size = herd_size}, &run));
    }
    return 0;
}

static void a_herd_maps_about_what_it_needs(UNUSED void **state)
{
    const size_t sizes[] = {UNIT_BYTES, 256 * KIB, CHUNK_BYTES, 3 * CHUNK_BYTES};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        herd_source = &fresh_arena()->pages;
        herd_left = HERD;
        herd_size = sizes[i];
        on_system_call = bring_next_of_herd;
        bring_next_of_herd(SYS_mmap, 0, 0, 0);
        on_system_call = NULL;
        assert_int_equal(herd_left, 0);
        assert_in_range(relaxed_load(&herd_source->heap->mapped), HERD * herd_size,
                        HERD * herd_size + 2 * CHUNK_BYTES);
    }
}

static page_run left_over;

static int leave_pages_over(long number, UNUSED long first, UNUSED long second, UNUSED long third)
{
    if (number == SYS_mmap && left_over.size != 0) {
        page_run run = left_over;
        left_over.size = 0;
        page_source_give(herd_source, run);
    }
    return 0;
}

/* Each thread maps almost twice its size, so what two leave over serves a third. */
static void a_herd_uses_the_rest_of_its_last_chunks(UNUSED void **state)
{
    set_option("purge_delay", "never");
    herd_source = &fresh_arena()->pages;
    page_request request = {.size = CHUNK_BYTES + UNIT_BYTES};
    assert_true(page_source_take_any(herd_source, &request, &left_over));
    size_t mapped = relaxed_load(&herd_source->heap->mapped);
    relaxed_store(&herd_source->heap->growers, 1);
    on_system_call = leave_pages_over;
    page_run run = {0};
    assert_true(page_source_take_any(herd_source, &request, &run));
    assert_int_equal(left_over.size, 0);
    assert_int_equal(relaxed_load(&herd_source->heap->mapped), mapped);
}

static void the_metadata_can_describe_4_tib_of_any_class(UNUSED void **state)
{
    const size_t slab_lines = SMALLEST_PAGE / CACHE_LINE;
    for (size_class class = 1; class <= LAST_CLASS; class ++) {
        const class_shape *shape = &class_shapes[class];
        size_t descriptors = WINDOWS_IN_4_TIB * WINDOW_BYTES / shape->superblock_bytes;
        size_t slabs = descriptors / ((slab_lines - 1) / DESCRIPTOR_LINES(group_count(shape)));
        size_t lines = slabs * (slab_lines + 1) + WINDOWS_IN_4_TIB * sizeof(region) / CACHE_LINE;
        assert_in_range(lines, 1, (size_t)SEGMENT_LIMIT * SEGMENT_LINES / 10 * 9);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(holes_of_the_wrong_alignment_are_not_all_tried),
        TEST(aligned_blocks_map_little_more_than_they_span),
        TEST(searches_and_sweeps_pass_over_full_regions),
        TEST(every_region_is_found_wherever_it_lies),
        TEST(a_purge_leaves_no_hints_for_a_search_to_correct),
        TEST(only_a_few_siblings_are_asked_for_descriptors),
        TEST(a_herd_maps_about_what_it_needs),
        TEST(a_herd_uses_the_rest_of_its_last_chunks),
        TEST(the_metadata_can_describe_4_tib_of_any_class),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
