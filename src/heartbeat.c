#include "src/heartbeat.h"

#include "arenas/clock.h"
#include "arenas/ledger.h"
#include "src/settings.h"
#include "src/thread.h"
#include "src/upkeep.h"

enum {
    LONGEST_PERIOD = 256,
    HURRIED_PERIOD = 8,
    BEAT_MS = 16, /* a longer gap between beats shortens the period */

    /* A thread moves after so much work away from its arena, or so much time. */
    WORK_TO_MOVE = 32,
    WORK_TO_MOVE_AGAIN = 2048,
    SETTLING_MS = 100, /* "again" is within this */
    MS_TO_MOVE = 8,
    MS_TO_MOVE_AGAIN = 50,

    GROWTH_DIVISOR = 32,
};

/* Within a node a move gains no locality, and turns the thread's live blocks into remote ones. */
static bool move_is_optional(cache *own, arena *here)
{
    return !own->arena->named && own->arena->pages.heap == here->pages.heap &&
           setting(OPTION_ARENAS) == option_table[OPTION_ARENAS].default_value;
}

static bool has_moved_for_good(cache *own, arena *here, uint64_t now)
{
    pulse *self = &own->pulse;
    bool again = self->moved_at != 0 && now < self->moved_at + SETTLING_MS;
    uint64_t away = now - self->away_since;
    if (move_is_optional(own, here))
        return relaxed_load(&own->arena->pool.threads) > 1 &&
               away >= (again ? MS_TO_MOVE_AGAIN : MS_TO_MOVE);
    if (!again)
        self->period = (int32_t)smaller((size_t)self->period, WORK_TO_MOVE);
    return self->work_away > (again ? WORK_TO_MOVE_AGAIN : WORK_TO_MOVE) ||
           away >= MS_TO_MOVE_AGAIN;
}

/* `work` was done since the last beat, and `call` of it is the present call's. */
static void follow_cpu(cache *own, uint32_t work, uint32_t call, uint64_t now)
{
    pulse *self = &own->pulse;
    arena *here = thread_arena_now();
    if (here == own->arena || here == &boot_arena) {
        self->work_away = 0;
        return;
    }
    if (self->work_away == 0)
        self->away_since = now;
    self->work_away = (uint32_t)smaller(
        (size_t)self->work_away + (self->work_away != 0 ? work : call), INT32_MAX);
    if (own->arena != &boot_arena && !has_moved_for_good(own, here, now))
        return;
    thread_move(own, here);
    self->work_away = 0;
    self->moved_at = now;
}

static void collect(cache *own)
{
    cache_collect(own);
    own->pulse.grown = relaxed_load(&own->arena->pages.grown);
}

void heartbeat(cache *own)
{
    pulse *self = &own->pulse;
    uint64_t now = clock_now();
    uint32_t work = (uint32_t)(self->period - own->countdown);
    uint64_t gap = now - self->beat_at;
    self->beat_at = now;
    self->period = (int32_t)(gap > BEAT_MS ? (uint64_t)self->period * BEAT_MS / (2 * gap)
                                           : smaller(2 * (size_t)self->period + 1, LONGEST_PERIOD));
    follow_cpu(own, work, (uint32_t)-own->countdown, now);
    own->countdown = self->period;
    if (!EXTENDED)
        return;
    if (now >= self->collected_at + TICK_MS) {
        self->collected_at = now;
        collect(own);
    }
    upkeep_tick(own->arena, now);
}

void heartbeat_hurry(cache *own)
{
    if (own->pulse.period > HURRIED_PERIOD)
        own->pulse.period = HURRIED_PERIOD;
    if (own->countdown > HURRIED_PERIOD)
        own->countdown = HURRIED_PERIOD;
}

void heartbeat_on_growth(cache *own)
{
    uint64_t grown = relaxed_load(&own->arena->pages.grown) - own->pulse.grown;
    if (grown < relaxed_load(&ledger.committed) / GROWTH_DIVISOR)
        return;
    collect(own);
    arena_drain(own->arena, false);
}
