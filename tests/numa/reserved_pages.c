/* HUGE_PAGES=reserved. The scripts fill the nodes' pools. */
#include <limits.h>
#include <malloc.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "tests/numa/probe.h"

static long reserved_mib(void)
{
    return read_figure("/proc/self/status", "HugetlbPages:") / 1024;
}

static bool report_has_hint(void)
{
    static char report[16 * KIB];
    int fd = memfd_create("report", 0);
    REQUIRE(nodalloc_write_stats(fd, "text") == 0 && pread(fd, report, sizeof report - 1, 0) > 0);
    close(fd);
    return strstr(report, "hint: reserved huge pages ran out") != NULL;
}

/* SIZE VOLUME_MIB LEAST_MIB MOST_MIB NODE: so much of it is reserved, and all of it lies on the
 * node. The report says so if some is not. */
static void the_pool_serves_first(char **arguments)
{
    long volume = parse_number(arguments[1]);
    int node = parse_number(arguments[4]);
    move_to_node(node);
    block_set set = block_set_create((size_t)parse_number(arguments[0]), (size_t)volume * MIB);
    allocate_blocks(&set);
    REQUIRE_BETWEEN(per_cent_on(&set, node), 99, 100);
    REQUIRE_BETWEEN(reserved_mib(), parse_number(arguments[2]), parse_number(arguments[3]));
    REQUIRE(report_has_hint() == (parse_number(arguments[3]) < volume));
    free_blocks(&set);
}

/* SIZE VOLUME_MIB MOST_MIB: the pool has all but so much again. */
static void freed_pages_go_back_to_the_pool(char **arguments)
{
    block_set set = block_set_create((size_t)parse_number(arguments[0]),
                                     (size_t)parse_number(arguments[1]) * MIB);
    for (int round = 0; round < 2; round++) {
        allocate_blocks(&set);
        REQUIRE_BETWEEN(reserved_mib(), parse_number(arguments[1]) - 6, LONG_MAX);
        free_blocks(&set);
        malloc_trim(0);
        REQUIRE_BETWEEN(reserved_mib(), 0, parse_number(arguments[2]));
    }
}

static size_t mark_at(size_t size, size_t which)
{
    return (size - 1) / 7 * which;
}

/* Blocks of every kind come, grow and go, in both kinds of pages, with purges in between. */
static void *churn(void *seed)
{
    struct {
        unsigned char *start;
        size_t size;
    } held[12] = {0};
    uint64_t random = (uintptr_t)seed;
    for (unsigned turn = 0; turn < 200; turn++) {
        size_t slot = random_below(&random, COUNT_OF(held));
        size_t size = turn % 40 == 20 ? 33 * MIB : 1 + random_size(&random, 23);
        unsigned char *block = held[slot].start;
        if (turn % 2 != 0 && block != NULL) {
            block = realloc(block, size);
            for (size_t i = 0; block != NULL && i < 8 && mark_at(held[slot].size, i) < size; i++)
                REQUIRE(block[mark_at(held[slot].size, i)] == slot + 1);
        } else {
            free(block);
            block = calloc(1, size);
            for (size_t at = 0; block != NULL && at < size; at += PAGE)
                REQUIRE(block[at] == 0);
        }
        REQUIRE(block != NULL);
        for (size_t at = 0; at < size; at += PAGE)
            block[at] = (unsigned char)(slot + 1);
        for (size_t i = 0; i < 8; i++)
            block[mark_at(size, i)] = (unsigned char)(slot + 1);
        held[slot].start = block;
        held[slot].size = size;
        if (turn % 50 == 49)
            malloc_trim(0);
    }
    return NULL;
}

static void blocks_keep_their_contents(char **arguments)
{
    (void)arguments;
    pthread_t others[] = {start_thread(churn, (void *)1), start_thread(churn, (void *)2)};
    churn((void *)3);
    for (size_t i = 0; i < COUNT_OF(others); i++)
        join_thread(others[i]);
    REQUIRE(reserved_mib() > 0);
}

/* VOLUME_MIB, which must empty every pool. The child's pages are taken from it instead. */
static void a_parent_survives_its_fork(char **arguments)
{
    block_set set = block_set_create(LARGE, (size_t)parse_number(arguments[0]) * MIB);
    allocate_blocks(&set);
    REQUIRE(reserved_mib() > 0 && read_figure("/proc/meminfo", "HugePages_Free:") == 0);
    pid_t child = fork();
    REQUIRE(child >= 0);
    if (child == 0)
        _exit(pause());
    write_blocks(&set);
    free_blocks(&set);
    malloc_trim(0);
    allocate_blocks(&set);
    write_blocks(&set);
    REQUIRE(kill(child, SIGKILL) == 0 && waitpid(child, NULL, 0) == child);
}

static void a_process_takes_some_once_it_outgrows_a_chunk(char **arguments)
{
    (void)arguments;
    REQUIRE(nodalloc_set_option("huge_pages", "reserved") == 0);
    new_filled(SMALL, 1);
    REQUIRE(reserved_mib() == 0);
    new_filled(8 * MIB, 1);
    REQUIRE(reserved_mib() >= 8);
}

const probe_case reserved_page_cases[] = {
    {NAMED(the_pool_serves_first)},
    {NAMED(freed_pages_go_back_to_the_pool)},
    {NAMED(blocks_keep_their_contents)},
    {NAMED(a_parent_survives_its_fork)},
    {NAMED(a_process_takes_some_once_it_outgrows_a_chunk)},
    {0},
};
