/* Recovers the caches of threads that ended without their exit callback. */
#pragma once

#include "src/cache/cache.h"

/* For a thread that is about to take a cache of this arena, and for the one that it took. */
void orphans_recover(arena *home);
void orphans_note_new(cache *own);
