/* The thread that BACKGROUND_THREAD asks for. It does the upkeep while the program is idle. */
#pragma once

#include <stdbool.h>

/* Any thread may call these, at any time. False if the thread cannot be had. A thread that is
 * stopped ends after its present nap. */
bool background_start(void);
void background_stop(void);

/* Starts or stops it, as the option now says. False, with the option off, if it cannot be had. */
bool background_apply_option(void);

/* For a caller that may not start a thread: the next allocation to take a slow path does. */
void background_start_soon(void);

/* For WANTS_THREAD, which a forked child has until it has a use for the thread. Call as an
 * allocation ends, and never from free, which the C library calls with its thread list locked. */
void background_start_if_useful(void);
