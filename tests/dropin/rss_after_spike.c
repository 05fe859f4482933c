/* A service frees a 64 MiB spike of objects of OBJECT_BYTES, and then carries on with light
 * traffic. Within two seconds most of the spike should have gone back to the system, without any
 * special call. With IN_THREADS, one thread makes the spike and another frees it, and both exit. */
#include "tests/dropin/dropin.h"

enum { OBJECTS = (64 << 20) / OBJECT_BYTES, LIMIT_MIB = 24, TICKS = 40, TICK_MICROSECONDS = 50000 };

static void *spike[OBJECTS];
static void *survivor;

static void *make_spike(void *unused)
{
    for (int i = 0; i < OBJECTS; i++)
        spike[i] = new_filled(OBJECT_BYTES, 1);
    survivor = new_filled(1024, 1);
    return unused;
}

static void *free_spike(void *unused)
{
    for (int i = 0; i < OBJECTS; i++)
        free(spike[i]);
    return unused;
}

static void light_traffic(void)
{
    void *held[100];
    for (size_t i = 0; i < COUNT_OF(held); i++)
        held[i] = new_filled((size_t)32 << i % 8, 1);
    for (size_t i = 0; i < COUNT_OF(held); i++)
        free(held[i]);
}

int main(void)
{
    long before = status_kib("VmRSS");
    if (IN_THREADS) {
        join_thread(start_thread(make_spike, NULL));
        join_thread(start_thread(free_spike, NULL));
    } else {
        free_spike(make_spike(NULL));
    }
    long kept = 0;
    for (int tick = 0; tick < TICKS; tick++) {
        light_traffic();
        kept = status_kib("VmRSS") - before;
        if (kept <= LIMIT_MIB * 1024L)
            break;
        usleep(TICK_MICROSECONDS);
    }
    free(survivor);
    return verdict(kept <= LIMIT_MIB * 1024L, "%ld MiB still resident (limit %d)", kept / 1024,
                   LIMIT_MIB);
}
