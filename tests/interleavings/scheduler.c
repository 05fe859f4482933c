#include "tests/interleavings/scheduler.h"

#include <ucontext.h>

#include "arenas/pages/idle.h"
#include "bench/contention/synthetic_machine.h"
#include "src/cache/thread.h"
#include "tests/interleavings/conflicts.h"
#include "tests/interleavings/rewind.h"
#include "tests/support/support.h"

enum {
    STACK_BYTES = 128 << 10,
    MOST_STEPS = 1 << 22, /* far more than any schedule takes unless a thread waits for another */
    MOST_DECISIONS = 1 << 16,
    SWITCHES_SHOWN = 32,
    STOP = MOST_THREADS, /* as a choice; the others are threads */
    LONGEST_TURN_BITS = 9,
};

typedef struct {
    ucontext_t context;
    thread_state state;
    page_source *purge_due;
    uint32_t cpu;
    char stack[STACK_BYTES];
} coroutine;

/* Sets of choices. */
typedef struct {
    uint8_t offered, untried, chosen;
} decision;

typedef struct {
    uint64_t step;
    uint32_t from, choice;
    const void *code;
} thread_switch;

LASTING coroutine threads[MOST_THREADS + 1]; /* the last is the explorer itself */
LASTING decision decisions[MOST_DECISIONS];

LASTING struct {
    const experiment *subject;
    uint32_t preemptions, decision_count;
    bool stopping, seeded;
    uint64_t schedule;
} plan;

LASTING struct {
    uint32_t running, runnable, stopped, suspensions;
    uint32_t preemptions, decisions_made, switch_count;
    uint64_t steps, random, mean_turn, stop_at;
    thread_switch switches[SWITCHES_SHOWN];
} now = {.running = NO_THREAD, .stopped = NO_THREAD};

extern const char __ehdr_start[];

void violation(const char *what)
{
    fprintf(stderr, "violation: %s\n", what);
    fprintf(stderr, "  at step %lu of %s %lu, which has %u switches:\n", now.steps,
            plan.seeded ? "seed" : "schedule", plan.schedule, now.switch_count);
    for (uint32_t i = 0; i < smaller(now.switch_count, SWITCHES_SHOWN); i++) {
        thread_switch each = now.switches[i];
        fprintf(stderr, "  step %lu: ", each.step);
        if (each.code != NULL)
            fprintf(stderr, "thread %u is %s at %#lx (for addr2line -i); ", each.from,
                    each.from == now.stopped ? "held" : "preempted",
                    (uintptr_t)each.code - (uintptr_t)__ehdr_start - 1);
        fprintf(stderr, each.choice != NO_THREAD ? "thread %u runs\n" : "the end\n", each.choice);
    }
    _exit(EXIT_FAILURE);
}

static void switch_to(uint32_t next, const void *code)
{
    if (now.switch_count++ < SWITCHES_SHOWN)
        now.switches[now.switch_count - 1] = (thread_switch){now.steps, now.running, next, code};
    coroutine *from = &threads[now.running];
    from->state = this_thread;
    from->purge_due = purge_due;
    from->cpu = synthetic_cpu;
    now.running = next;
    this_thread = threads[next].state;
    purge_due = threads[next].purge_due;
    synthetic_cpu = threads[next].cpu;
    swapcontext(&from->context, &threads[next].context);
}

static uint32_t random_member(uint32_t set)
{
    for (uint64_t skip = random_below(&now.random, (uint64_t)__builtin_popcount(set)); skip > 0;
         skip--)
        set &= set - 1;
    return lowest_bit(set);
}

/* Repeats the decisions of the last schedule as far as they are kept, and then takes `first`. */
static uint32_t decide(uint32_t offered, uint32_t first)
{
    if (offered == 1U << first)
        return first;
    EXPECT(now.decisions_made < MOST_DECISIONS, "a thread does not finish");
    decision *made = &decisions[now.decisions_made++];
    if (now.decisions_made > plan.decision_count) {
        *made = (decision){offered, offered & ~(1U << first), 1U << first};
        plan.decision_count++;
    }
    EXPECT(made->offered == offered, "the scenario is not deterministic");
    return lowest_bit(made->chosen);
}

/* Changes the last decision that has a choice left. False if none has. */
static bool backtrack(void)
{
    for (; plan.decision_count > 0; plan.decision_count--) {
        decision *last = &decisions[plan.decision_count - 1];
        if (last->untried == 0)
            continue;
        last->chosen = 1U << lowest_bit(last->untried);
        last->untried &= ~last->chosen;
        return true;
    }
    return false;
}

static void run_another(const void *code)
{
    now.runnable &= ~(1U << now.running);
    if (now.runnable == 0)
        switch_to(NO_THREAD, code);
    else if (plan.seeded)
        switch_to(random_member(now.runnable), code);
    else
        switch_to(decide(now.runnable, lowest_bit(now.runnable)), code);
}

static uint32_t choose(bool conflicting)
{
    bool may_stop = plan.stopping && now.stopped == NO_THREAD;
    if (plan.seeded && may_stop && now.steps == now.stop_at)
        return STOP;
    if (plan.seeded)
        return random_below(&now.random, now.mean_turn) == 0 ? random_member(now.runnable)
                                                             : now.running;
    uint32_t offered = conflicting && now.preemptions < plan.preemptions ? now.runnable : 0;
    /* To the others, a stop between two conflicting steps is a stop at the second, and one after
     * they have finished is none. So every step is tried only where that is cheap. */
    bool alone = now.runnable == 1U << now.running;
    if (may_stop && ((conflicting && !alone) || plan.preemptions == 0))
        offered |= 1U << STOP;
    return decide(offered | 1U << now.running, now.running);
}

static bool is_step(void)
{
    EXPECT(++now.steps < MOST_STEPS, "a thread does not finish");
    return now.running != NO_THREAD && now.suspensions == 0;
}

static void take_step(bool conflicting, const void *code)
{
    uint32_t choice = choose(conflicting);
    if (choice == STOP) {
        now.stopped = now.running;
        run_another(code);
    } else if (choice != now.running) {
        now.preemptions++;
        switch_to(choice, code);
    }
}

void atomic_step(const volatile void *address, step_kind kind)
{
    if (!is_step())
        return;
    bool conflicting = !plan.seeded && kind != STEP_COUNT &&
                       conflicts_note(address, now.running, kind != STEP_LOAD);
    take_step(conflicting, __builtin_return_address(0));
}

void scheduler_step(void)
{
    if (is_step())
        take_step(true, __builtin_return_address(0));
}

void scheduler_suspend(void)
{
    now.suspensions++;
}

void scheduler_resume(void)
{
    now.suspensions--;
}

uint64_t scheduler_seed(void)
{
    return plan.schedule;
}

uint32_t scheduler_stopped_thread(void)
{
    return now.stopped;
}

static void thread_main(void)
{
    plan.subject->run(now.running);
    run_another(NULL);
}

/* Returns how many steps the threads took. */
static uint64_t run_schedule(void)
{
    rewind_to_mark();
    for (uint32_t i = 0; i < plan.subject->thread_count; i++) {
        coroutine *each = &threads[i];
        each->state = (thread_state){.fast = EMPTY_CACHE};
        each->purge_due = NULL;
        each->cpu = 0;
        if (each->context.uc_stack.ss_sp == NULL)
            REQUIRE(getcontext(&each->context) == 0);
        each->context.uc_stack = (stack_t){.ss_sp = each->stack, .ss_size = STACK_BYTES};
        makecontext(&each->context, thread_main, 0);
    }
    now.runnable = (1U << plan.subject->thread_count) - 1;
    now.stopped = NO_THREAD;
    now.steps = now.preemptions = now.decisions_made = now.switch_count = 0;
    this_thread = (thread_state){.fast = EMPTY_CACHE};
    purge_due = NULL;
    run_another(NULL);
    uint64_t steps = now.steps;
    if (plan.stopping == (now.stopped != NO_THREAD))
        plan.subject->judge();
    purge_due = NULL; /* a rewind takes the arena away */
    return steps;
}

uint64_t explore_all(const experiment *subject, uint32_t preemptions, bool stopping)
{
    plan.subject = subject;
    plan.preemptions = preemptions;
    plan.stopping = stopping;
    plan.seeded = false;
    uint64_t judged = 0;
    /* A conflict that comes to light is a new place to preempt, so the search begins again. */
    do {
        judged = plan.schedule = plan.decision_count = 0;
        do {
            plan.schedule++;
            run_schedule();
            judged += stopping == (now.stopped != NO_THREAD);
        } while (!conflicts_are_pending() && backtrack());
    } while (conflicts_admit());
    return judged;
}

uint64_t explore_seeds(const experiment *subject, uint64_t seeds, bool stopping)
{
    plan.subject = subject;
    plan.stopping = stopping;
    plan.seeded = true;
    uint64_t judged = 0;
    uint64_t steps = 1;
    for (plan.schedule = 1; plan.schedule <= seeds; plan.schedule++) {
        now.random = ~plan.schedule;
        now.mean_turn = (uint64_t)2 << random_below(&now.random, LONGEST_TURN_BITS);
        now.stop_at = 1 + random_below(&now.random, larger(steps, 1));
        steps = run_schedule();
        judged += stopping == (now.stopped != NO_THREAD);
    }
    return judged;
}
