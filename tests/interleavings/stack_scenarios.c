/* The tagged stack by itself. */
#include "tests/interleavings/scenario.h"

enum { RECORD_COUNT = 3, MOST_IN_HAND = 2 };

typedef struct {
    stack_entry entry;
    bool in_hand;
} record;

static tagged_stack stack;

static record *take(void)
{
    record *taken = stack_pop(&stack);
    if (taken != NULL) {
        EXPECT(!taken->in_hand, "a record is handed out twice");
        taken->in_hand = true;
    }
    return taken;
}

static void give(record *taken)
{
    if (taken == NULL)
        return;
    taken->in_hand = false;
    stack_push(&stack, &taken->entry);
}

static void stack_records(void)
{
    for (uint32_t i = 0; i < RECORD_COUNT; i++)
        give(stack_entry_create(sizeof(record)));
}

/* Thread 0 brings the old top back with another link beneath it. */
static void shuffle_records(uint32_t thread)
{
    record *first = take();
    record *second = thread == 0 ? take() : NULL;
    give(first);
    give(second);
}

static void count_records(void)
{
    uint32_t count = 0;
    while (take() != NULL)
        count++;
    uint32_t stranded = scheduler_stopped_thread() != NO_THREAD ? MOST_IN_HAND : 0;
    EXPECT(count + stranded >= RECORD_COUNT, "a record is lost");
}

const scenario stack_scenarios[] = {
    {.name = "stack_gives_each_record_to_one_thread",
     .thread_count = 3,
     .prepare = stack_records,
     .run = shuffle_records,
     .finish = count_records,
     .preemptions = 3,
     .extended_only = true, /* it is the same in both builds */
     .needs_no_heap = true},
    {0},
};
