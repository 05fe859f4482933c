/* A node that runs out of memory, and a kernel that promises no more than it has. */
#include <errno.h>
#include <signal.h>
#include <sys/wait.h>

#include "tests/numa/probe.h"

static size_t free_bytes_on(int node)
{
    char path[64];
    snprintf(path, sizeof path, "/sys/devices/system/node/node%d/meminfo", node);
    return (size_t)read_figure(path, "MemFree:") * KIB;
}

/* SIZE NODE */
static void a_full_node_spills(char **arguments)
{
    int node = parse_number(arguments[1]);
    size_t room = free_bytes_on(node);
    block_set set = block_set_create((size_t)parse_number(arguments[0]), room + 32 * MIB);
    join_thread(start_on_node(node, allocate_blocks, &set));
    join_thread(start_on_node(node, write_blocks, &set));
    size_t local = count_blocks_on(&set, node);
    REQUIRE_BETWEEN(local * set.size / MIB, room / MIB / 2, room / MIB + 16);
}

/* NODE. malloc cannot tell that a node is full: the kernel finds out at the fault, and kills. */
static void a_full_node_does_not_spill(char **arguments)
{
    int node = parse_number(arguments[0]);
    size_t room = free_bytes_on(node);
    pid_t child = fork();
    REQUIRE(child >= 0);
    if (child == 0) {
        write_setting("/proc/self/oom_score_adj", "1000");
        move_to_node(node);
        block_set one = block_set_create(LARGE, LARGE);
        for (size_t held = 0; held < room + 64 * MIB; held += LARGE) {
            allocate_blocks(&one);
            REQUIRE(per_cent_on(&one, node) == 100);
        }
        _exit(EXIT_SUCCESS);
    }
    int status = 0;
    REQUIRE(waitpid(child, &status, 0) == child);
    REQUIRE(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}

/* What the kernel would still promise, and so more than any allocator can serve. */
static size_t uncommitted_bytes(void)
{
    long limit = read_figure("/proc/meminfo", "CommitLimit:");
    return (size_t)(limit - read_figure("/proc/meminfo", "Committed_AS:")) * KIB;
}

static void *take_all(void *argument)
{
    block_set *set = argument;
    size_t count = 0;
    errno = 0;
    while ((set->blocks[count] = malloc(set->size)) != NULL)
        REQUIRE(++count < set->count);
    REQUIRE(errno == ENOMEM);
    set->count = count;
    return NULL;
}

/* SIZE. Node 1 can have what node 0 has freed, and so can one block in the end. */
static void strict_overcommit_serves_most_of_the_limit(char **arguments)
{
    REQUIRE(read_figure("/proc/sys/vm/overcommit_memory", "") == 2);
    /* What start-up took counts against nodalloc. */
    size_t room = uncommitted_bytes() + (size_t)status_kib("VmData") * KIB;
    block_set table = block_set_create((size_t)parse_number(arguments[0]), 2 * room);
    for (int node = 0; node < 2; node++) {
        block_set set = table;
        join_thread(start_on_node(node, take_all, &set));
        REQUIRE_BETWEEN(100 * set.count * set.size / room, 75, 105);
        free_blocks(&set);
    }
    void *whole = malloc(room / 4 * 3);
    REQUIRE(whole != NULL);
    free(whole);
}

const probe_case exhaustion_cases[] = {
    {NAMED(a_full_node_spills)},
    {NAMED(a_full_node_does_not_spill)},
    {NAMED(strict_overcommit_serves_most_of_the_limit)},
    {0},
};
