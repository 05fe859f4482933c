/* What the clock brings: it gets memory that nobody is using back to the page heaps, and from there
 * to the kernel.
 *
 * Whichever thread first notices that there is work takes a bounded step of it. That is a ticket,
 * not a lock: nobody waits, and if the winner stops, the next ticket has another. */
#pragma once

#include "arenas/blocks/arena.h"

/* Too rare to show in a profile, and too quick for a person to wait for. */
enum { TICK_MS = 200 };

/* If `deadline` has come, one caller moves it a period on and gets true. */
bool upkeep_win_deadline(_Atomic uint64_t *deadline, uint64_t now, uint64_t period);

/* `own` is the caller's arena, or NULL. Returns true if it left work for a later step. */
bool upkeep_tick(arena *own, uint64_t now);

/* The same, and every step that follows, for a thread that keeps nobody waiting. */
void upkeep_finish(uint64_t now);
