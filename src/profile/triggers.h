/* Decides when PROFILE_AT wants a profile saved, before the exit.
 *
 * The thread that notices saves it, inside its call, and no thread waits for another. A peak is one
 * of the bytes that the live samples stand for, which is the total that the profile will show. */
#pragma once

#include "arenas/base/atomics.h"
#include "arenas/base/build.h"
#include "arenas/base/numbers.h"

/* `is_short` says that memory may have run out. It keeps errno. */
typedef void profile_saver(bool is_short);

/* Called at most once, at start-up. `events` is OPTION_PROFILE_AT. */
void triggers_start(uint64_t events, profile_saver *save);

/* The live samples stand for so many more bytes. Fewer are a negative number. */
void triggers_note_change(int64_t bytes);

/* An allocation is about to fail. Async-signal-safe. */
void triggers_note_failure(void);

/* When the timer next runs out, or 0 if there is none. */
extern _Atomic uint64_t triggers_due_at __attribute__((visibility("hidden")));

void triggers_check_timer(void);

static inline bool triggers_have_timer(void)
{
    return EXTENDED && unlikely(relaxed_load(&triggers_due_at) != 0);
}

static inline void triggers_tick(void)
{
    if (triggers_have_timer())
        triggers_check_timer();
}
