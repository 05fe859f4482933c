/* Signal handlers that interrupt the allocator, and either call it or never return to it. Signals
 * are raised from hooks, or by the processor's trap flag, so that each arrives at a chosen point.
 */
#include <semaphore.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "tests/limits/workload.h"

enum { SIZE = 64 };

static void (*volatile on_release)(void);
static sigjmp_buf top_level;

static void run_hook(void)
{
    void (*hook)(void) = on_release;
    on_release = NULL;
    if (hook != NULL)
        hook();
}

int munmap(void *start, size_t size)
{
    int result = (int)syscall(SYS_munmap, start, size);
    run_hook();
    return result;
}

int madvise(void *start, size_t size, int advice)
{
    int result = (int)syscall(SYS_madvise, start, size, advice);
    run_hook();
    return result;
}

static void jump(int signal)
{
    siglongjmp(top_level, signal);
}

static void interrupt(void)
{
    raise(SIGUSR1);
}

static void jump_out_of_free(void)
{
    static spike blocks;
    if (blocks.room == 0)
        blocks = spike_plan(chosen_sizes(), 8 * MIB);
    static volatile size_t next;
    signal(SIGUSR1, jump);
    spike_allocate(&blocks);
    next = 0;
    if (sigsetjmp(top_level, 1) == 0)
        on_release = interrupt;
    while (next < blocks.count)
        free(blocks.blocks[next++]);
    if (on_release != NULL && sigsetjmp(top_level, 1) == 0)
        nodalloc_purge();
    REQUIRE(on_release == NULL);
}

static void require_frees_to_work(void)
{
    size_t before = resident();
    for (int i = 0; i < 50000; i++)
        free(new_filled(1000, 1));
    REQUIRE_AT_MOST(resident_above(before), 4 * MIB);
    cycle(4 * MIB, 16, 1);
    nodalloc_purge();
    REQUIRE_AT_MOST(resident_above(before), 4 * MIB);
}

/* From there a call looks as if it came from inside the one that was left. */
static __attribute__((noinline)) void from_a_deeper_frame(void (*job)(void))
{
    volatile char room[32 * KIB];
    room[0] = 0;
    job();
    (void)room[0];
}

static void frees_work_after_jumps(void)
{
    for (int i = 0; i < 3; i++) {
        from_a_deeper_frame(jump_out_of_free);
        require_frees_to_work();
    }
}

static void deeper_frees_work_after_a_jump(void)
{
    jump_out_of_free();
    from_a_deeper_frame(require_frees_to_work);
}

/* Too few to be told from a hook's by their number. */
static void free_a_few_large_blocks(void)
{
    size_t before = resident();
    for (int i = 0; i < 8; i++)
        free(new_filled(40 * MIB, 1));
    nodalloc_purge(); /* of what is kept for reuse; it frees no block that was put off */
    REQUIRE_AT_MOST(resident_above(before), 44 * MIB);
}

static void a_few_deeper_frees_work_after_a_jump(void)
{
    jump_out_of_free();
    from_a_deeper_frame(free_a_few_large_blocks);
}

/* Their own system calls must not pass for those of the call that was left. */
static void grow_and_free_large_blocks(void)
{
    uint64_t before = statistic("memory.allocated");
    for (int i = 0; i < 40; i++)
        free(realloc(malloc(40 * MIB), 80 * MIB));
    REQUIRE_AT_MOST(statistic("memory.allocated"), before + MIB);
}

static void deeper_reallocs_and_frees_work_after_a_jump(void)
{
    jump_out_of_free();
    from_a_deeper_frame(grow_and_free_large_blocks);
}

static void *fill_a_cache_and_jump(void *unused)
{
    cycle(1000, 1000, 10);
    from_a_deeper_frame(jump_out_of_free);
    return unused;
}

static void a_thread_that_ends_after_a_jump_gives_up_its_cache(void)
{
    for (int i = 0; i < 4; i++)
        join_thread(start_thread(fill_a_cache_and_jump, NULL));
    nodalloc_purge();
    REQUIRE_AT_MOST(statistic("memory.cached"), 64 * KIB);
}

static unsigned hook_calls;

static void allocate_in_every_hook(void)
{
    hook_calls++;
    free(malloc(SIZE));
    on_release = allocate_in_every_hook;
}

static void many_hooks_in_one_call_are_not_taken_for_a_jump(void)
{
    spike blocks = spike_plan((size_range){64 * KIB, 64 * KIB}, 400 * MIB);
    for (; blocks.count < blocks.room; blocks.count++)
        blocks.blocks[blocks.count] = malloc(64 * KIB);
    for (size_t i = 0; i < blocks.count; i += 2)
        free(blocks.blocks[i]);
    uint64_t created = statistic("cache_pool.created");
    on_release = allocate_in_every_hook;
    nodalloc_purge();
    on_release = NULL;
    REQUIRE_AT_MOST(2000, hook_calls);
    cycle(SIZE, 1000, 2);
    REQUIRE_AT_MOST(statistic("cache_pool.created"), created);
}

#if defined(__x86_64__)
static volatile long steps_left;
static void (*volatile at_the_step)(void);

static void on_trap(int signal)
{
    (void)signal;
    if (steps_left-- == 0)
        at_the_step();
}

/* Between two calls of this, the thread takes a signal after each instruction. */
static __attribute__((noinline)) void toggle_stepping(void)
{
    __asm__ volatile("pushfq; xorq $0x100, (%%rsp); popfq" : : : "memory", "cc");
}

static void stop_after(long steps, void (*action)(void))
{
    signal(SIGTRAP, on_trap);
    steps_left = steps;
    at_the_step = action;
    toggle_stepping();
}

/* Returns whether the action was reached. */
static bool stop_stepping(void)
{
    toggle_stepping();
    return steps_left < 0;
}

static void *volatile mapped_block, *volatile hooks_block;

static void allocate_in_hook(void)
{
    hooks_block = malloc(SIZE);
}

static void free_in_handler(void)
{
    on_release = allocate_in_hook;
    nodalloc_signal_free(mapped_block);
    REQUIRE(on_release == NULL);
}

static void a_hook_under_a_handler_gets_a_block_of_its_own(void)
{
    for (long step = 0;; step++) {
        cycle(SIZE, 8, 2);
        mapped_block = malloc(GIB);
        void *freed = malloc(SIZE);
        stop_after(step, free_in_handler);
        void *own = malloc(SIZE);
        free(freed);
        if (!stop_stepping())
            break;
        void *next[] = {malloc(SIZE), malloc(SIZE), malloc(SIZE)};
        REQUIRE(own != hooks_block);
        for (size_t i = 0; i < COUNT_OF(next); i++)
            REQUIRE(next[i] != own && next[i] != hooks_block);
    }
}

static spike scattered;
static long last_step;
static sem_t blocks_are_free, blocks_are_taken;

static void end_now(void)
{
    siglongjmp(top_level, 1);
}

static void take_blocks(size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t *block = malloc(SIZE);
        /* NOLINTNEXTLINE(*UndefinedBinaryOperatorResult): only a live block has the mark */
        REQUIRE(block != NULL && block[SIZE / sizeof *block - 1] != UINT64_MAX);
        block[SIZE / sizeof *block - 1] = UINT64_MAX;
    }
}

/* Its earlier blocks are all in use again by the last free, so a stale one would be live. */
static void *free_and_end(void *unused)
{
    size_t freed = scattered.count / 4 * 3 + size_from("EXTRA");
    for (size_t i = 0; i < freed; i++)
        free(scattered.blocks[i]);
    sem_post(&blocks_are_free);
    REQUIRE(sem_wait(&blocks_are_taken) == 0);
    if (sigsetjmp(top_level, 1) == 0) {
        stop_after(last_step, end_now);
        free(scattered.blocks[freed]);
        if (!stop_stepping())
            last_step = -1;
    }
    return unused;
}

static void a_thread_may_end_anywhere_in_a_long_run_of_frees(void)
{
    enum { NOT_REACHED = 3, MOST_STEPS = 150 };
    scattered = spike_plan((size_range){SIZE, SIZE}, 2 * MIB);
    spike_allocate(&scattered);
    spike_shuffle(&scattered);
    sem_init(&blocks_are_free, 0, 0);
    sem_init(&blocks_are_taken, 0, 0);
    for (int status = 0; status == 0 && last_step < MOST_STEPS; last_step++) {
        pid_t child = fork();
        if (child == 0) {
            pthread_t thread = start_thread(free_and_end, NULL);
            REQUIRE(sem_wait(&blocks_are_free) == 0);
            take_blocks(scattered.count);
            sem_post(&blocks_are_taken);
            join_thread(thread);
            nodalloc_purge();
            take_blocks(scattered.count);
            _exit(last_step < 0 ? NOT_REACHED : 0);
        }
        REQUIRE(child > 0 && waitpid(child, &status, 0) == child);
        REQUIRE(status == 0 || (WIFEXITED(status) && WEXITSTATUS(status) == NOT_REACHED));
    }
    printf("    %ld steps\n", last_step);
}
#endif

int main(int argc, char **argv)
{
    (void)argc;
    static const test_case cases[] = {
        CASE(frees_work_after_jumps, "SIZES=small|SIZES=large|SIZES=mapped"),
        CASE(deeper_frees_work_after_a_jump, "SIZES=small|SIZES=mapped"),
        CASE(a_few_deeper_frees_work_after_a_jump, "SIZES=mapped"),
        CASE(deeper_reallocs_and_frees_work_after_a_jump, "SIZES=mapped"),
        CASE(a_thread_that_ends_after_a_jump_gives_up_its_cache, "SIZES=mapped"),
        CASE(many_hooks_in_one_call_are_not_taken_for_a_jump, "NODALLOC_PURGE_DELAY=never"),
#if defined(__x86_64__)
        CASE(a_hook_under_a_handler_gets_a_block_of_its_own, "NODALLOC_PURGE_DELAY=0"),
        CASE(a_thread_may_end_anywhere_in_a_long_run_of_frees, "EXTRA=0|EXTRA=7"),
#endif
    };
    return run_cases(cases, COUNT_OF(cases), argv);
}
