#include "src/profile/triggers.h"

#include "arenas/base/clock.h"
#include "src/options/options.h"

enum {
    STEP_DIVISOR = 10, /* a heap that grows a thousandfold is then saved 73 times */
    FAILURE_GAP_MS =
        1000,          /* a cache that lives at its limit may fail thousands of times as often */
    SAVING_MS = 10000, /* longer than any save; a child that was forked in one waits so long */
};

_Atomic uint64_t triggers_due_at;

static struct {
    _Atomic uint64_t events;
    profile_saver *save;
    _Atomic int64_t live_bytes;
    _Atomic int64_t peak_bytes;   /* when it was last saved for a peak */
    _Atomic int64_t failed_bytes; /* likewise, for a failure */
    _Atomic uint64_t failed_at;
} state;

/* Acquire: pairs with triggers_start. */
static uint64_t wanted_events(void)
{
    return shared_load(&state.events, acquire);
}

void triggers_start(uint64_t events, profile_saver *save)
{
    state.save = save;
    shared_store(&state.events, events, release);
    if (events >> PROFILE_PERIOD_SHIFT != 0)
        relaxed_store(&triggers_due_at, clock_now() + (events >> PROFILE_PERIOD_SHIFT));
}

static bool is_a_step_above(int64_t bytes, int64_t mark)
{
    return bytes > mark && bytes - mark >= mark / STEP_DIVISOR;
}

/* A thread that outruns a save reaches the next step and saves too, so the file keeps up. */
void triggers_note_change(int64_t bytes)
{
    uint64_t events = wanted_events();
    if ((events & (PROFILE_AT_PEAK | PROFILE_AT_FAILURE)) == 0)
        return;
    int64_t live = shared_update(fetch_add, &state.live_bytes, bytes, relaxed) + bytes;
    if ((events & PROFILE_AT_PEAK) == 0 || bytes <= 0)
        return;
    for (int64_t peak = relaxed_load(&state.peak_bytes); is_a_step_above(live, peak);) {
        if (shared_cas(&state.peak_bytes, &peak, live, relaxed, relaxed)) {
            state.save(false);
            return;
        }
    }
}

/* A failure is noted only once it is saved. So each thread that fails meanwhile saves for itself,
 * and the first to abort the program has left a profile. */
void triggers_note_failure(void)
{
    if ((wanted_events() & PROFILE_AT_FAILURE) == 0)
        return;
    int64_t live = relaxed_load(&state.live_bytes);
    int64_t before = relaxed_load(&state.failed_bytes);
    uint64_t failed_at = relaxed_load(&state.failed_at);
    if (failed_at != 0 && clock_now() < failed_at + FAILURE_GAP_MS &&
        !is_a_step_above(live, before) && !is_a_step_above(before, live))
        return;
    state.save(true);
    relaxed_store(&state.failed_bytes, live);
    relaxed_store(&state.failed_at, clock_now());
}

/* A period starts when the last save has ended, so a slow disk cannot take all the time. */
void triggers_check_timer(void)
{
    uint64_t period = wanted_events() >> PROFILE_PERIOD_SHIFT;
    uint64_t due = relaxed_load(&triggers_due_at);
    uint64_t now = clock_now();
    if (period == 0 || now < due ||
        !shared_cas(&triggers_due_at, &due, now + SAVING_MS + period, relaxed, relaxed))
        return;
    state.save(false);
    relaxed_store(&triggers_due_at, clock_now() + period);
}
