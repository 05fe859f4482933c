#include "tests/interleavings/conflicts.h"

#include "tests/interleavings/rewind.h"
#include "tests/interleavings/scheduler.h"

enum { SLOT_BITS = 15, SLOT_COUNT = 1 << SLOT_BITS };

typedef struct {
    const volatile void *object;
    uint32_t found_in; /* the round in which it first conflicted, or 0 */
    uint8_t users;
    bool written;
} record;

LASTING record records[SLOT_COUNT];
LASTING uint32_t record_count, this_round = 1;
LASTING bool pending;

static record *record_of(const volatile void *object)
{
    uint64_t slot = (uintptr_t)object * 0x9e3779b97f4a7c15U >> (64 - SLOT_BITS);
    for (; records[slot].object != object; slot = (slot + 1) % SLOT_COUNT) {
        if (records[slot].object != NULL)
            continue;
        EXPECT(++record_count < SLOT_COUNT / 2, "the scenario is too large to explore whole");
        records[slot].object = object;
        break;
    }
    return &records[slot];
}

bool conflicts_note(const volatile void *object, uint32_t thread, bool writes)
{
    record *self = record_of(object);
    if (self->found_in != 0)
        return self->found_in < this_round;
    self->users |= 1U << thread;
    self->written |= writes;
    if (self->written && self->users != 1U << thread) {
        self->found_in = this_round;
        pending = true;
    }
    return false;
}

bool conflicts_are_pending(void)
{
    return pending;
}

bool conflicts_admit(void)
{
    bool any = pending;
    pending = false;
    this_round++;
    return any;
}
