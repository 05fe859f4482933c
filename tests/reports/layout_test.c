/* The text report of counts that no test machine could reach, which stand in for
 * src/report/stats.c. */
#include "src/options/settings.h"
#include "src/report/report_format.h"
#include "src/report/stats_aside.h"
#include "tests/support/cmocka.h"
#include "tests/support/support.h"

enum { SCREEN_COLUMNS = 80, SCREEN_LINES = 24, CLASSES = 60, BUSIEST = 37 };

static stats_totals totals;
static stats_arena each_arena;
static uint32_t arena_count;
static option_values options;

uint64_t setting(option_id id)
{
    return options.value[id];
}

void stats_read_totals(stats_totals *counts)
{
    *counts = totals;
}

uint32_t stats_arena_count(void)
{
    return arena_count;
}

void stats_read_arena(uint32_t index, stats_arena *counts)
{
    *counts = each_arena;
    counts->node = (int)index / 8;
    counts->flushes += index == BUSIEST;
}

size_t stats_format_cpus(uint32_t index, char *buffer, size_t size)
{
    return (size_t)snprintf(buffer, size, "%u,1000-1003,2000-2003,3000-3003", index);
}

uint32_t stats_class_count(void)
{
    return CLASSES;
}

void stats_read_class(uint32_t index, stats_class *counts)
{
    *counts = (stats_class){.size = 16 * (index + 1), .fills = index == BUSIEST ? UINT64_MAX : 1};
}

void stats_read_class_memory(stats_class_memory classes[STATS_MOST_CLASSES])
{
    for (size_t index = 0; index < STATS_MOST_CLASSES; index++)
        classes[index] = (stats_class_memory){.allocated = totals.allocated};
}

const heap_roots *subject_roots(void)
{
    static const char no_reason[ASIDE_REASON_BYTES];
    static const heap_roots roots = {.aside_reason = no_reason};
    return &roots;
}

void *subject_glance(const volatile void *address, size_t size)
{
    (void)size;
    return (void *)address;
}

int subject_pid(void)
{
    return INT_MAX;
}

void subject_name(char name[SUBJECT_NAME_BYTES])
{
    memset(name, 'x', SUBJECT_NAME_BYTES - 1);
}

bool subject_is_extended(void)
{
    return true;
}

static int reset(void **state)
{
    (void)state;
    totals = (stats_totals){0};
    each_arena = (stats_arena){0};
    arena_count = 1;
    options_read(&options, NULL);
    return 0;
}

static const char *report(void)
{
    static char buffer[8192];
    text out = text_to_buffer(buffer, sizeof buffer);
    report_text(&out);
    return text_string(&out);
}

static void the_largest_machine_with_every_hint_fits_one_screen(void **state)
{
    (void)state;
    const uint64_t many = 999999999999;
    const uint64_t much = 1023ULL << 40;
    arena_count = MAX_ARENAS;
    each_arena = (stats_arena){0, many, many, many, many, many};
    totals.allocated = totals.cached = totals.committed = totals.free_resident = much;
    totals.fragmented = totals.metadata = totals.mapped = totals.purged = totals.refaulted = much;
    totals.secret = (secret_figures){much, much, 0};
    totals.peak_committed = much / 2;
    totals.created = totals.reused = totals.parked = totals.pool_overflows = many;
    totals.cache_total_hits = many * 1000000;

    size_t lines = 0;
    size_t hints = 0;
    for (const char *line = report(); *line != '\0'; line = strchr(line, '\n') + 1, lines++) {
        assert_in_range(strcspn(line, "\n"), 0, SCREEN_COLUMNS);
        hints += strncmp(line, "hint: ", strlen("hint: ")) == 0;
    }
    assert_int_equal(hints, 4);
    assert_in_range(lines, 1, SCREEN_LINES);
}

static void the_busiest_rows_come_first_and_the_rest_are_summed(void **state)
{
    (void)state;
    arena_count = 64;
    each_arena = (stats_arena){.fills = 10, .remote_frees = 25, .blocks_filled = 100};
    assert_non_null(strstr(report(), "remote frees\n37    4     37,1000-1003,.."));
    assert_non_null(strstr(report(), "allocated\n608 B "));
    assert_non_null(strstr(report(), "\nall 64 arenas "));
    assert_non_null(strstr(report(), " 1600 (25%)\n"));
}

static void counts_that_are_small_beside_the_work_raise_no_hint(void **state)
{
    (void)state;
    arena_count = 2;
    each_arena = (stats_arena){.fills = GIB, .remote_frees = MIB, .blocks_filled = 32 * GIB};
    totals = (stats_totals){.cache_max_hits = MIB, .pool_overflows = 1000, .reused = MIB};
    totals.purged = 100 * GIB;
    totals.refaulted = GIB;
    assert_null(strstr(report(), "hint"));
}

static void frees_between_nodes_raise_no_hint(void **state)
{
    (void)state;
    each_arena = (stats_arena){.remote_frees = GIB, .blocks_filled = GIB};
    assert_null(strstr(report(), "hint"));
    arena_count = 2;
    assert_non_null(strstr(report(), "try NODALLOC_ARENAS=node\n"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(the_largest_machine_with_every_hint_fits_one_screen, reset),
        cmocka_unit_test_setup(the_busiest_rows_come_first_and_the_rest_are_summed, reset),
        cmocka_unit_test_setup(counts_that_are_small_beside_the_work_raise_no_hint, reset),
        cmocka_unit_test_setup(frees_between_nodes_raise_no_hint, reset),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
