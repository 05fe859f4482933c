/* The thread that BACKGROUND_THREAD asks for. It does the upkeep while the program is idle. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

/* Any thread may call these, at any time. False if the thread cannot be had. A thread that is
 * stopped ends after its present nap. */
bool background_start(void);
void background_stop(void);

/* Starts or stops it, as the option now says. False, with the option off, if it cannot be had. */
bool background_apply_option(void);

/* For a caller that may not start a thread: the next allocation to take a slow path does. */
void background_start_soon(void);

/* True until then, and in a forked child until it has a use for the thread. */
extern atomic_bool background_is_put_off __attribute__((visibility("hidden")));

/* Call as an allocation ends. Never from free, which the C library calls with its thread list
 * locked. */
void background_start_if_useful(void);
