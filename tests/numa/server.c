/* numa_server NODE...: a process for `nodalloc numa` and `place` to look into.
 *
 * It runs on the first node, with a thread on each of the others. It obeys one line of standard
 * input at a time, and answers each with a line. */
#include <signal.h>
#include <sys/prctl.h>

#include "tests/numa/nodes.h"

#define SITE __attribute__((noinline, used))

static void *table, *cache;
static size_t table_size, cache_size;
static pthread_barrier_t started;

SITE static void *xmalloc(size_t size)
{
    void *block = malloc(size);
    REQUIRE(block != NULL);
    return block;
}

static void *written(void *block, size_t size)
{
    write_blocks(&(block_set){&block, 1, size});
    return block;
}

SITE static void load_table(size_t size)
{
    table = written(xmalloc(size), size);
    table_size = size;
}

SITE static void load_cache(size_t size)
{
    cache = written(xmalloc(size), size);
    cache_size = size;
}

SITE static void make_index(size_t volume)
{
    for (size_t done = 0; done < volume; done += 1000)
        memset(xmalloc(1000), 1, 1000);
}

/* Only its first MiB is written. */
SITE static size_t reserve_space(size_t size, size_t count)
{
    size_t made = 0;
    for (void *block; made < count && (block = malloc(size)) != NULL; made++)
        written(block, made == 0 ? MIB : 0);
    return made;
}

SITE static void *make_buffer(void *unused)
{
    written(xmalloc(4 * MIB), 4 * MIB);
    pthread_barrier_wait(&started);
    for (;;)
        pause();
    return unused;
}

static size_t per_cent_on(void *block, size_t size, size_t node)
{
    page_census census = count_pages(&(block_set){&block, 1, size});
    return (100 * census.on_node[node] + census.total / 2) / census.total;
}

/* Runs until the kernel's balancing has marked this many more pages. */
static void await_marks(long pages)
{
    long wanted = read_figure("/proc/vmstat", "numa_pte_updates ") + pages;
    while (read_figure("/proc/vmstat", "numa_pte_updates ") < wanted)
        continue;
}

static size_t carry_out(const char *verb, size_t first, size_t second)
{
    if (strcmp(verb, "table") == 0)
        load_table(first * MIB);
    else if (strcmp(verb, "cache") == 0)
        load_cache(first * MIB);
    else if (strcmp(verb, "index") == 0)
        make_index(first * MIB);
    else if (strcmp(verb, "reserve") == 0)
        return reserve_space(first * MIB, second);
    else if (strcmp(verb, "table_on") == 0)
        return per_cent_on(table, table_size, first);
    else if (strcmp(verb, "cache_on") == 0)
        return per_cent_on(cache, cache_size, first);
    else if (strcmp(verb, "move") == 0)
        move_to_node((int)first);
    else if (strcmp(verb, "marks") == 0)
        await_marks((long)first);
    else if (strcmp(verb, "fork") == 0 && fork() == 0)
        _exit(prctl(PR_SET_PDEATHSIG, SIGKILL) + pause());
    return 0;
}

int main(int argc, char **argv)
{
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY); /* where Yama lets only an ancestor trace */
    pthread_barrier_init(&started, NULL, argc > 1 ? (unsigned)argc - 1 : 1);
    if (argc > 1) {
        survey_cpus();
        move_to_node(parse_number(argv[1]));
    }
    for (int i = 2; i < argc; i++)
        start_on_node(parse_number(argv[i]), make_buffer, NULL);
    pthread_barrier_wait(&started);

    for (char line[64]; fgets(line, sizeof line, stdin) != NULL; fflush(stdout)) {
        char *rest = line + strcspn(line, " \n");
        if (*rest == ' ')
            *rest++ = '\0';
        else
            *rest = '\0';
        size_t first = strtoull(rest, &rest, 10);
        printf("%zu\n", carry_out(line, first, strtoull(rest, NULL, 10)));
    }
    return EXIT_SUCCESS;
}
