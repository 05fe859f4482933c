/* A profile's samples by name and line, with no addresses. So two processes can be compared. */
#pragma once

#include "tools/command/profile/heap_profile.h"

/* A view of a sample's frames, with those of inlined functions. It copies none, so that memory
 * follows the size of the profile. Frames may be dropped from one end, but not from both. */
typedef struct {
    const code_location *places;
    const uint32_t *locations; /* as in stack_sample */
    uint32_t depth;            /* of locations */
    uint32_t dropped;          /* frames of the location at that end */
    uint64_t values[TOTAL_COUNT];
} call_stack;

/* Each is NULL once all have been dropped. At first there is at least one. */

static inline const frame *call_stack_inner(const call_stack *self)
{
    return self->depth != 0 ? &self->places[self->locations[0] - 1].frames[self->dropped] : NULL;
}

static inline const frame *call_stack_outer(const call_stack *self)
{
    if (self->depth == 0)
        return NULL;
    const code_location *place = &self->places[self->locations[self->depth - 1] - 1];
    return &place->frames[place->frame_count - 1 - self->dropped];
}

static inline void call_stack_drop_inner(call_stack *self)
{
    if (self->depth != 0 && ++self->dropped == self->places[self->locations[0] - 1].frame_count) {
        self->locations++;
        self->depth--;
        self->dropped = 0;
    }
}

static inline void call_stack_drop_outer(call_stack *self)
{
    if (self->depth != 0 &&
        ++self->dropped == self->places[self->locations[self->depth - 1] - 1].frame_count) {
        self->depth--;
        self->dropped = 0;
    }
}

typedef struct {
    call_stack *stacks;
    size_t count;
    total_kind measure; /* LIVE_BYTES or EVER_BYTES: what is ranked and drawn */
    bool is_growth;     /* a base has been taken away */
} call_stacks;

void call_stacks_add(call_stacks *self, const heap_profile *profile);
void call_stacks_subtract(call_stacks *self, const heap_profile *base);

/* "200 MiB". Growth has a sign. */
char *size_string(uint64_t bytes, bool is_growth);

/* Demangled, and in printable ASCII. */
char *function_string(const char *name);

/* All but printable ASCII becomes \xNN. */
char *escaped(const char *string);
