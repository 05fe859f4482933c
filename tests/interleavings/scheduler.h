/* Runs a few threads as coroutines, and chooses at each atomic step which of them goes on.
 *
 * A schedule is sequentially consistent; ThreadSanitizer checks the memory orders. Everything is
 * deterministic, so the command that found a violation finds it again. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { MOST_THREADS = 4, NO_THREAD = MOST_THREADS };

typedef struct {
    uint32_t thread_count;
    void (*run)(uint32_t thread);
    void (*judge)(void); /* called after each schedule, on no thread */
} experiment;

/* Each starts every schedule from the state of the last rewind_mark, and returns their number. */

/* Every schedule with at most so many preemptions. With `stopping`, each of them also with one
 * thread stopped for good, at each of its steps in turn; only those are counted. */
uint64_t explore_all(const experiment *subject, uint32_t preemptions, bool stopping);

/* Random schedules, each from its own seed. With `stopping`, one thread stops at a random step. */
uint64_t explore_seeds(const experiment *subject, uint64_t seeds, bool stopping);

/* The running schedule's, from which threads may draw their work. */
uint64_t scheduler_seed(void);

/* The thread that was stopped in this schedule, or NO_THREAD. */
uint32_t scheduler_stopped_thread(void);

/* A step that conflicts with every other: another thread may run here. */
void scheduler_step(void);

/* Between these two, the harness may look at the heap without that being a step. */
void scheduler_suspend(void);
void scheduler_resume(void);

/* Prints what went wrong and the schedule so far, and ends the process. */
_Noreturn void violation(const char *what);

#define EXPECT(condition, what) ((condition) ? (void)0 : violation(what))
