/* usage: interleavings-BUILD [--deeper N] [--only-stops] [PREFIX]
 *
 * Explores the scenarios whose names begin with PREFIX, and prints a row for each. --deeper allows
 * N more preemptions, and runs 10^N times as many seeds. */
#include <signal.h>

#include "bench/contention/synthetic_machine.h"
#include "src/cache/thread.h"
#include "tests/interleavings/rewind.h"
#include "tests/interleavings/scenario.h"
#include "tests/support/program.h"

static const scenario *subject;
static size_t allowed_stranding = SIZE_MAX;
static void (*thread_destructor)(void *);

LASTING stranding worst;
LASTING bool goal_was_reached;
LASTING uint32_t deeper;
LASTING bool only_stops;

void goal_reached(void)
{
    goal_was_reached = true;
}

void allow_stranding(size_t bytes)
{
    allowed_stranding = bytes;
}

int __wrap_pthread_key_create(pthread_key_t *key, void (*destructor)(void *))
{
    *key = 0;
    thread_destructor = destructor;
    return 0;
}

int __wrap_pthread_key_delete(pthread_key_t key)
{
    return (int)key;
}

int __wrap_pthread_setspecific(pthread_key_t key, const void *value)
{
    (void)value;
    return (int)key;
}

void end_thread(void)
{
    if (this_thread.own != NULL)
        thread_destructor(&this_thread);
    this_thread = (thread_state){.fast = EMPTY_CACHE};
}

static void on_signal(int number, siginfo_t *details, void *context)
{
    (void)context;
    if (number != SIGSEGV || !rewind_track(details->si_addr))
        violation(number == SIGABRT ? "the allocator aborts" : "the allocator crashes");
}

static void judge(void)
{
    if (subject->finish != NULL)
        subject->finish();
    if (subject->needs_no_heap)
        return;
    if (scheduler_stopped_thread() == NO_THREAD) {
        audit_heap();
        return;
    }
    stranding found = audit_stranding();
    EXPECT(found.memory <= allowed_stranding, "a stopped thread strands too much");
    worst = (stranding){larger(worst.memory, found.memory),
                        larger(worst.address_space, found.address_space)};
}

static void set_up(void)
{
    struct sigaction action = {.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO};
    REQUIRE(sigaction(SIGSEGV, &action, NULL) == 0 && sigaction(SIGABRT, &action, NULL) == 0);
    kernel_start(subject->page_bytes);
    const char *environment[COUNT_OF(subject->options) + 2] = {"NODALLOC_ARENAS=cpu"};
    memcpy(environment + 1, subject->options, sizeof subject->options);
    synthetic_machine_start((machine_shape){NODE_COUNT, 1, CPU_COUNT / NODE_COUNT},
                            (char *const *)environment);
    if (subject->prepare != NULL)
        subject->prepare();
    rewind_mark();
}

static void explore(void)
{
    set_up();
    experiment work = {subject->thread_count, subject->run, judge};
    uint64_t schedules = 0;
    uint64_t stops = 0;
    char method[32];
    if (subject->seeds != 0) {
        uint64_t seeds = subject->seeds;
        for (uint32_t i = 0; i < deeper; i++)
            seeds *= 10;
        schedules = only_stops ? 0 : explore_seeds(&work, seeds, false);
        stops = explore_seeds(&work, seeds / 2, true);
        snprintf(method, sizeof method, "seeded");
    } else {
        /* Shallow searches first: they find the simplest violation, and most conflicts cheaply. */
        uint32_t bound = subject->preemptions + deeper;
        for (uint32_t preemptions = 0; !only_stops && preemptions <= bound; preemptions++)
            schedules = explore_all(&work, preemptions, false);
        stops = explore_all(&work, 0, true);
        if (bound > 1) /* a stop costs the search as much as a preemption */
            stops += explore_all(&work, bound - 1, true);
        snprintf(method, sizeof method, "%u", bound);
    }
    if (subject->goal != NULL && !goal_was_reached) {
        fprintf(stderr, "no schedule comes to this: %s\n", subject->goal);
        _exit(EXIT_FAILURE);
    }
    printf("| %s | %s | %lu | %lu | %zu | %zu |\n", subject->name, method, schedules, stops,
           worst.memory / KIB, worst.address_space / KIB);
}

/* Each in a process of its own, since the allocator starts only once. */
static bool passes(const scenario *each)
{
    fflush(stdout);
    pid_t child = fork();
    if (child == 0) {
        subject = each;
        explore();
        fflush(stdout);
        _exit(EXIT_SUCCESS);
    }
    bool passed = child_succeeds(child);
    if (!passed)
        fprintf(stderr, "failed: %s\n", each->name);
    return passed;
}

int main(int argc, char **argv)
{
    const char *prefix = "";
    for (int i = 1; i < argc; i++) {
        if (strcmp(argv[i], "--deeper") == 0 && i + 1 < argc)
            deeper = (uint32_t)strtoul(argv[++i], NULL, 10);
        else if (strcmp(argv[i], "--only-stops") == 0)
            only_stops = true;
        else
            prefix = argv[i];
    }
    const scenario *const groups[] = {stack_scenarios,  superblock_scenarios, page_scenarios,
                                      cache_scenarios,  secret_scenarios,     seeded_scenarios,
                                      profile_scenarios};
    puts("| Scenario | Preemptions | Schedules | With a stop | Stranded KiB | Still mapped KiB |\n"
         "|---|--:|--:|--:|--:|--:|");
    uint32_t found = 0;
    uint32_t passed = 0;
    for (size_t i = 0; i < COUNT_OF(groups); i++) {
        for (const scenario *each = groups[i]; each->name != NULL; each++) {
            if (strncmp(each->name, prefix, strlen(prefix)) != 0 ||
                (each->extended_only && !EXTENDED))
                continue;
            found++;
            passed += passes(each);
        }
    }
    if (found == 0)
        fprintf(stderr,
                "no scenario begins with \"%s\"\n"
                "usage: %s [--deeper N] [--only-stops] [PREFIX]\n",
                prefix, argv[0]);
    return found != 0 && passed == found ? EXIT_SUCCESS : EXIT_FAILURE;
}
