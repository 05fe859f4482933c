/* Transparent huge pages, as the kernel counts them. Figures are KiB. */
#include <sys/mman.h>

#include "tests/numa/probe.h"

#define DENSE_VOLUME (64 * MIB)
#define HUGE_PAGE (2 * MIB)
#define KHUGEPAGED "/sys/kernel/mm/transparent_hugepage/khugepaged/"

static long huge_kib(void)
{
    return read_figure("/proc/self/smaps_rollup", "AnonHugePages:");
}

static long resident_kib(void)
{
    return read_figure("/proc/self/smaps_rollup", "Anonymous:");
}

/* Writes each block as it gets it, as programs do. */
static block_set build(size_t size, size_t volume)
{
    block_set set = block_set_create(size, volume);
    for (size_t i = 0; i < set.count; i++) {
        block_set one = {&set.blocks[i], 1, size};
        allocate_blocks(&one);
        write_blocks(&one);
    }
    return set;
}

/* SIZE LEAST MOST: the per cent of a heap of such blocks that is in huge pages. */
static void dense_memory_is_huge(char **arguments)
{
    move_to_node(0);
    block_set set = build((size_t)parse_number(arguments[0]), DENSE_VOLUME);
    munmap(set.blocks, set.count * sizeof(void *)); /* the table may be a huge page itself */
    long per_cent = 100 * huge_kib() / (long)(DENSE_VOLUME / KIB);
    REQUIRE_BETWEEN(per_cent < 100 ? per_cent : 100, parse_number(arguments[1]),
                    parse_number(arguments[2]));
}

static void *use_a_few_blocks(void *unused)
{
    for (size_t size = 16; size <= 64 * KIB; size *= 2)
        build(size, 4 * size);
    return unused;
}

/* LEAST MOST: its huge pages. It allocates on two nodes, and so from two page heaps. */
static void a_small_process_has_huge_pages(char **arguments)
{
    use_a_few_blocks(NULL);
    join_thread(start_on_node(0, use_a_few_blocks, NULL));
    join_thread(start_on_node(1, use_a_few_blocks, NULL));
    REQUIRE_BETWEEN(huge_kib() / (long)(HUGE_PAGE / KIB), parse_number(arguments[0]),
                    parse_number(arguments[1]));
}

static void require_that_barely_touched_blocks_stay_small(size_t size)
{
    block_set set = block_set_create(size, 512 * MIB);
    long before = resident_kib();
    allocate_blocks(&set);
    set.size = 1;
    write_blocks(&set);
    /* A page for each block, the page map, and the rest of a huge page or two begun earlier. */
    REQUIRE_BETWEEN(resident_kib() - before, -(long)(DENSE_VOLUME / KIB), 8 * MIB / KIB);
}

/* LARGEST. In a new process, and again in one whose small blocks have earned huge pages. */
static void barely_touched_blocks_stay_small(char **arguments)
{
    const size_t sizes[] = {LARGE, 8 * MIB, VERY_LARGE};
    move_to_node(0);
    for (int round = 0; round < 2; round++) {
        for (size_t i = 0; i < COUNT_OF(sizes) && sizes[i] <= (size_t)parse_number(arguments[0]);
             i++)
            require_that_barely_touched_blocks_stay_small(sizes[i]);
        if (round == 0)
            build(SMALL, DENSE_VOLUME / 2);
    }
}

/* A range with one page written, which khugepaged fills in when it passes through this process. */
static char *set_bait(void)
{
    char *range =
        mmap(NULL, 2 * HUGE_PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    REQUIRE(range != MAP_FAILED);
    char *bait = range + (HUGE_PAGE - (uintptr_t)range % HUGE_PAGE);
    REQUIRE(madvise(range, 2 * HUGE_PAGE, MADV_NOHUGEPAGE) == 0);
    *(volatile char *)bait = 1;
    REQUIRE(madvise(bait, HUGE_PAGE, MADV_HUGEPAGE) == 0);
    return bait;
}

static void let_khugepaged_pass(void)
{
    char *bait = set_bait();
    /* The scan that is under way may have passed this process already. */
    long enough = read_figure(KHUGEPAGED "full_scans", "") + 2;
    write_setting(KHUGEPAGED "scan_sleep_millisecs", "1");
    unsigned char taken = 0;
    while ((taken & 1) == 0 || read_figure(KHUGEPAGED "full_scans", "") < enough) {
        usleep(1000);
        REQUIRE(mincore(bait + HUGE_PAGE - PAGE, PAGE, &taken) == 0);
    }
    write_setting(KHUGEPAGED "scan_sleep_millisecs", "10000");
    REQUIRE(munmap(bait, HUGE_PAGE) == 0);
}

/* SIZE. One live block in each huge page is all that khugepaged needs to fill in the rest. */
static void purged_ranges_are_not_refilled(char **arguments)
{
    move_to_node(0);
    block_set set = build((size_t)parse_number(arguments[0]), DENSE_VOLUME);
    for (size_t i = 0; i < set.count; i++)
        if (i % (HUGE_PAGE / set.size) != 0)
            free(set.blocks[i]);
    munmap(set.blocks, set.count * sizeof(void *));
    nodalloc_thread_flush();
    nodalloc_purge();
    long purged = resident_kib();
    REQUIRE_BETWEEN(purged, 0, DENSE_VOLUME / KIB / 2);
    let_khugepaged_pass();
    REQUIRE_BETWEEN(resident_kib(), 0, purged + (long)(HUGE_PAGE / KIB));
}

/* Prints whether the kernel has been told to give a sparse block neither huge pages nor smaller
 * folios.
 */
static void print_refusal(char **arguments)
{
    (void)arguments;
    block_set set = block_set_create(LARGE, (size_t)4 * LARGE);
    allocate_blocks(&set);
    uintptr_t block = (uintptr_t)set.blocks[set.count - 1];
    FILE *mappings = fopen("/proc/self/smaps", "r");
    REQUIRE(mappings != NULL);
    char line[256];
    for (bool is_own = false; fgets(line, sizeof line, mappings) != NULL;) {
        char *dash = NULL;
        uintptr_t start = strtoull(line, &dash, 16);
        if (*dash == '-')
            is_own = start <= block && block < strtoull(dash + 1, NULL, 16);
        else if (is_own && strncmp(line, "VmFlags:", strlen("VmFlags:")) == 0)
            puts(strstr(line, " nh") != NULL ? "refused" : "allowed");
    }
    fclose(mappings);
}

const probe_case huge_page_cases[] = {
    {NAMED(print_refusal)},
    {NAMED(dense_memory_is_huge)},
    {NAMED(a_small_process_has_huge_pages)},
    {NAMED(barely_touched_blocks_stay_small)},
    {NAMED(purged_ranges_are_not_refilled)},
    {0},
};
