#include "src/heap/heartbeat.h"

#include "arenas/base/clock.h"
#include "arenas/base/ledger.h"
#include "src/cache/thread.h"
#include "src/heap/migration.h"
#include "src/heap/sampling.h"
#include "src/heap/upkeep.h"

enum {
    LONGEST_PERIOD =
        256,      /* a beat that finds nothing to do then costs under an instruction a call */
    BEAT_MS = 16, /* a few ticks of the coarse clock; a longer gap shortens the period */
    GROWTH_DIVISOR = 32, /* what lies cold in caches and stores adds about so much to a peak */
};

static void collect(cache *own)
{
    cache_collect(own);
    own->heartbeat.grown = relaxed_load(&own->arena->pages.grown);
}

/* It lengthens by one at a time, so that a rare burst of calls leaves it short. */
static void start_period(cache *own, uint64_t now, uint32_t most)
{
    heartbeat_state *self = &own->heartbeat;
    uint64_t gap = now - self->beat_at;
    size_t period = self->period;
    period = gap > BEAT_MS ? period * BEAT_MS / (2 * gap) : period + 1;
    period = smaller(period, LONGEST_PERIOD);
    period = smaller(period, most);
    self->beat_at = now;
    self->period = (uint32_t)period;
    sampling_start_countdown(own, (uint32_t)period);
}

bool heartbeat_skip(cache *own)
{
    uint64_t now = clock_now();
    if (now != own->heartbeat.beat_at || thread_arena_now() != own->migration.settled_in)
        return false;
    start_period(own, now, UINT32_MAX);
    return true;
}

void heartbeat(cache *own)
{
    if (sampling_resume_countdown(own))
        return;
    heartbeat_state *self = &own->heartbeat;
    uint64_t now = clock_now();
    uint32_t overrun = (uint32_t)larger((uint32_t)-relaxed_load(&own->countdown), 1);
    uint32_t work = self->period + overrun;
    start_period(own, now, migration_follow_cpu(own, work, overrun, now));
    if (now >= self->collected_at + TICK_MS) {
        self->collected_at = now;
        collect(own);
    }
    thread_set_cache_aside(true);
    upkeep_tick(own->arena, now);
    thread_set_cache_aside(false);
}

void heartbeat_on_growth(cache *own)
{
    uint64_t grown = relaxed_load(&own->arena->pages.grown) - own->heartbeat.grown;
    if (grown < relaxed_load(&ledger.committed) / GROWTH_DIVISOR)
        return;
    collect(own);
    arena_drain(own->arena, false);
}
