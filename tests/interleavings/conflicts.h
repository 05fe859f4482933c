/* The atomic objects that one thread writes and another uses, in any schedule so far.
 *
 * A step on any other object commutes with all that the other threads do, so a preemption before
 * it would lead nowhere new. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Records an access. Returns whether the object's conflict has been admitted. */
bool conflicts_note(const volatile void *object, uint32_t thread, bool writes);

/* A search repeats its earlier decisions, so new conflicts count only once they are admitted. */
bool conflicts_are_pending(void);

/* Returns whether there were any. */
bool conflicts_admit(void);
