#include "src/profile/sampler.h"

#include <string.h>

#include "arenas/base/clock.h"
#include "arenas/blocks/size_class.h"
#include "src/profile/triggers.h"

/* A longer one would save little more time, and make every estimate for cached blocks rougher. */
enum { LONGEST_STRIDE = 32 };

/* A timer is checked at heartbeats. When a burst of calls turns into a trickle, it is late by about
 * so many calls. */
enum { LONGEST_TIMED_PERIOD = 16 };

static void seed(sampler *self)
{
    if (self->random != 0)
        return;
    self->random = (uintptr_t)self ^ clock_now() << 40;
    self->random = sampler_random(self);
}

uint32_t sampler_draw_stops(sampler *self)
{
    uint32_t skipped = 0;
    uint64_t stops = 0;
    do {
        skipped += self->calls;
        self->calls = 64;
        stops = UINT64_MAX;
        for (uint32_t odds = self->stride; odds > 1; odds /= 2)
            stops &= sampler_random(self);
    } while (stops == 0);
    self->stops = stops;
    return skipped;
}

/* The fast path's largest block, times the stride, still fits a window. A short period means that
 * calls are rare, or that upkeep is waiting, and a long gap would make the heartbeat late. */
static uint32_t stride_for(size_t interval, uint32_t period)
{
    size_t most = smaller(smaller(interval / LARGEST_PLAIN_BYTES, period), LONGEST_STRIDE);
    return 1U << highest_bit(larger(most, 1));
}

int32_t sampler_begin_period(sampler *self, size_t interval, uint32_t period)
{
    if (triggers_have_timer())
        period = (uint32_t)smaller(period, LONGEST_TIMED_PERIOD);
    uint32_t stride = interval != 0 ? stride_for(interval, period) : 0;
    if (stride != self->stride) {
        seed(self);
        self->stride = stride;
        self->stops = 0;
        self->calls = 0;
    }
    return stride != 0 ? sampler_next_gap(self, (int32_t)period) : (int32_t)period;
}

static void begin_window(sampler *self, size_band *band, size_t window)
{
    size_t offset = (size_t)((__uint128_t)sampler_random(self) * window >> 64);
    *band = (size_band){window, band->ahead + band->behind + offset, window - offset};
}

size_t sampler_count(sampler *self, size_t size, size_t times, size_t interval, size_t window)
{
    if (interval != self->interval) {
        seed(self);
        self->interval = interval;
        memset(self->bands, 0, sizeof self->bands);
    }
    size_band *band = sampler_band(self, size);
    if (band->window == 0)
        begin_window(self, band, window);
    size_t bytes = size * times;
    if (bytes >= band->window)
        return bytes;
    size_t weight = 0;
    while (bytes > band->ahead) {
        weight += band->window;
        begin_window(self, band, window);
    }
    band_pass(band, bytes);
    return weight;
}
