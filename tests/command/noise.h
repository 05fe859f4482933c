/* Seeded noise of the kinds that disturb real timings, for the simulations of compare and tune. */
#pragma once

#include <math.h>

#include "tests/support/support.h"

typedef enum { BELL, LONG_TAIL, STALLS, DRIFT, NOISE_COUNT } noise;

static uint64_t seed;
static double machine_load;

static inline void noise_restart(void)
{
    seed = 1;
    machine_load = 0;
}

static inline double uniform(void)
{
    return (double)(random_below(&seed, 1 << 30) + 1) / (1 << 30);
}

static inline double bell(void)
{
    double radius = sqrt(-2 * log(uniform()));
    return radius * cos(2 * M_PI * uniform());
}

/* A factor on a run's time. */
static inline double disturbance(noise kind)
{
    if (kind == LONG_TAIL)
        return 1 + 0.05 * exp(bell());
    double factor = 1 + 0.03 * bell();
    if (kind == STALLS && uniform() < 0.1)
        return 2 * factor;
    machine_load = 0.9 * machine_load + 0.05 * bell();
    return kind == DRIFT ? factor * exp(machine_load) : factor;
}
