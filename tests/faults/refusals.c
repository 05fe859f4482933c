/* Fails each call of one kind in turn, from start-up on: that call alone, or all from there.
 *
 * The result must be success by another way or a clean ENOMEM. Live data stays intact, and once the
 * kernel relents, everything works. Each turn is a new process, told its turn by the environment.
 */
#include <errno.h>
#include <sys/prctl.h>

#include "arenas/pages/page_heap.h"
#include "tests/faults/hooks.h"
#include "tests/faults/stamp.h"
#include "tests/limits/measure.h"

enum { EXIT_TURN_NOT_REACHED = 3, MOST_TURNS = 2000 };

#define BEYOND_THE_KERNEL ((size_t)1 << 45)

static const struct {
    const char *name;
    long number;
    int error;
} calls[] = {{"mmap", SYS_mmap, ENOMEM},
             {"munmap", SYS_munmap, ENOMEM},
             {"mremap", SYS_mremap, ENOMEM},
             {"madvise", SYS_madvise, EINVAL},
             {"mbind", SYS_mbind, EPERM}};

static size_t failing; /* an index into calls */
static size_t turn;
static bool onward;
static volatile size_t seen;
static volatile bool relented;

static int refuse(long number, long first, long second, long third)
{
    (void)first;
    (void)third;
    if (number == SYS_mmap && (size_t)second >= BEYOND_THE_KERNEL)
        return ENOMEM;
    if (relented || number != calls[failing].number)
        return 0;
    seen++;
    return seen == turn || (onward && seen > turn) ? calls[failing].error : 0;
}

static const char *value_in(char **environment, const char *prefix)
{
    for (; *environment != NULL; environment++) {
        if (strncmp(*environment, prefix, strlen(prefix)) == 0)
            return *environment + strlen(prefix);
    }
    return NULL;
}

static void read_turn(int argc, char **argv, char **environment)
{
    (void)argc;
    (void)argv;
    if (value_in(environment, "TURN=") == NULL)
        return;
    turn = strtoul(value_in(environment, "TURN="), NULL, 10);
    onward = value_in(environment, "ONWARD=") != NULL;
    while (strcmp(calls[failing].name, value_in(environment, "CALL=")) != 0)
        failing++;
    /* So that a machine with one node has calls of mbind to fail. */
    boot_heap.placement = PLACE_PREFER;
    boot_heap.node = 0;
    boot_heap.places_all_mappings = true;
    on_system_call = refuse;
}

__attribute__((section(".preinit_array"),
               used)) static void (*const before_start_up)(int, char **, char **) = read_turn;

static struct {
    void *block;
    size_t size;
} held[64];

static unsigned char value_of(size_t slot)
{
    return (unsigned char)(slot + 1);
}

/* Only mmap has no other way. */
static bool succeeded(const void *block)
{
    REQUIRE(block != NULL || errno == ENOMEM);
    REQUIRE(block != NULL || (!relented && seen >= turn && calls[failing].number == SYS_mmap));
    return block != NULL;
}

static void keep(size_t slot, void *block, size_t size)
{
    stamp(block, size, value_of(slot));
    held[slot].block = block;
    held[slot].size = size;
}

static void drop(size_t slot)
{
    REQUIRE(is_stamped(held[slot].block, held[slot].size, value_of(slot)));
    errno = EDOM;
    free(held[slot].block);
    REQUIRE(errno == EDOM);
    keep(slot, NULL, 0);
}

static void take(size_t slot, size_t size)
{
    drop(slot);
    size_t alignment = slot % 8 == 2 ? 4 * MIB : 16;
    errno = 0;
    void *block = slot % 2 == 1   ? calloc(size, 1)
                  : slot % 8 == 4 ? nodalloc_signal_malloc(size)
                  : slot % 8 == 6 ? nodalloc_malloc_on_node(size, 0)
                                  : aligned_alloc(alignment, size);
    if (!succeeded(block))
        return;
    REQUIRE((uintptr_t)block % alignment == 0 && (slot % 2 == 0 || is_stamped(block, size, 0)));
    keep(slot, block, size);
}

static void resize(size_t slot, size_t size)
{
    errno = 0;
    void *block = realloc(held[slot].block, size);
    if (!succeeded(block))
        return;
    REQUIRE(is_stamped(block, smaller(size, held[slot].size), value_of(slot)));
    keep(slot, block, size);
}

static void *take_every_size(void *unused)
{
    const size_t sizes[] = {24, 3000, 16 * KIB, 100 * KIB, MIB, 3 * MIB, 33 * MIB};
    for (size_t slot = 0; slot < 2 * COUNT_OF(sizes); slot++)
        take(slot, sizes[slot % COUNT_OF(sizes)]);
    return unused;
}

/* The C library keeps a block with each stack that it has made itself, and after a refusal that
 * block may be of any class. */
static void take_every_size_in_thread(void)
{
    static _Alignas(64) char stack[MIB];
    pthread_attr_t attributes;
    REQUIRE(pthread_attr_init(&attributes) == 0);
    REQUIRE(pthread_attr_setstack(&attributes, stack, sizeof stack) == 0);
    pthread_t thread;
    if (pthread_create(&thread, &attributes, take_every_size, NULL) == 0)
        join_thread(thread);
    pthread_attr_destroy(&attributes);
}

static void work(void)
{
    take_every_size(NULL);
    for (size_t slot = 16; slot < COUNT_OF(held); slot += 8)
        take(slot, 10 * KIB);
    const size_t steps[] = {70 * KIB, 2 * MIB, 5 * MIB, 40 * MIB, 10 * MIB, 80 * KIB, 50};
    for (size_t i = 0; i < COUNT_OF(steps); i++)
        resize(15, steps[i]);
    for (size_t slot = 0; slot < 16; slot += 3)
        drop(slot);
    nodalloc_purge();
    take_every_size_in_thread();
    for (size_t slot = 4; slot < 14; slot++)
        drop(slot);
    /* This refusal makes the allocator unmap its free pages. */
    REQUIRE(malloc(BEYOND_THE_KERNEL) == NULL && errno == ENOMEM);
    take_every_size(NULL);
}

static void take_a_turn(void)
{
    work();
    relented = true;
    work();
    for (size_t slot = 0; slot < COUNT_OF(held); slot++)
        drop(slot);
    nodalloc_purge();
    REQUIRE_AT_MOST(statistic("memory.allocated"), 0);
    REQUIRE_AT_MOST(statistic("memory.committed"), 4 * MIB);
    _exit(seen >= turn ? EXIT_SUCCESS : EXIT_TURN_NOT_REACHED);
}

static int status_of_turn(unsigned number)
{
    pid_t child = fork();
    if (child == 0) {
        char text[16];
        snprintf(text, sizeof text, "%u", number);
        setenv("TURN", text, 1);
        setenv("NODALLOC_NUMA", "off", 1);     /* one page heap */
        prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0); /* clearing huge pages would take most of the time */
        alarm(20);
        execl("/proc/self/exe", "refusals", "--here", "each_call_fails_in_turn", NULL);
        _exit(EXIT_FAILURE);
    }
    int status = 0;
    REQUIRE(waitpid(child, &status, 0) == child);
    return status;
}

static void each_call_fails_in_turn(void)
{
    if (turn != 0)
        take_a_turn();
    unsigned number = 1;
    int status = 0;
    while ((status = status_of_turn(number)) == 0)
        REQUIRE(++number < MOST_TURNS);
    printf("    %u turns passed\n", number - 1);
    if (WIFSIGNALED(status))
        printf("    %s\n", strsignal(WTERMSIG(status)));
    REQUIRE(WIFEXITED(status) && WEXITSTATUS(status) == EXIT_TURN_NOT_REACHED && number > 1);
}

#define BOTH_WAYS(call) "CALL=" call "|CALL=" call ",ONWARD=1"

int main(int argc, char **argv)
{
    (void)argc;
    /* The baseline neither places nor measures pages. */
    static const test_case cases[] = {
        CASE(each_call_fails_in_turn, BOTH_WAYS("mmap") "|CALL=mmap,ONWARD=1,NODALLOC_CHECK=on"),
        CASE(each_call_fails_in_turn, BOTH_WAYS("munmap")),
        CASE(each_call_fails_in_turn, BOTH_WAYS("mremap")),
        CASE(each_call_fails_in_turn, BOTH_WAYS("madvise")),
#if !defined(NODALLOC_BASELINE)
        CASE(each_call_fails_in_turn, BOTH_WAYS("mbind")),
#endif
    };
    return run_cases(cases, COUNT_OF(cases), argv);
}
