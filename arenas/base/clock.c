#include "arenas/base/clock.h"

#include <stdalign.h>
#include <time.h>

#include "arenas/base/atomics.h"
#include "topology/base/syscall.h"
#include "topology/kernel/vdso.h"

#if defined(__x86_64__)
#define VDSO_READER "__vdso_clock_gettime"
#else
#define VDSO_READER "__kernel_clock_gettime"
#endif

enum { MS_PER_SECOND = 1000, NS_PER_MS = 1000000 };

enum { NOTED_STEP_MS = 100 }; /* a smaller step back only delays the upkeep by as much */

typedef int clock_reader(clockid_t clock, struct timespec *time);

static int read_by_system_call(clockid_t clock, struct timespec *time)
{
    return (int)raw_syscall(SYS_clock_gettime, clock, (long)time, 0, 0, 0, 0);
}

static _Atomic(clock_reader *) reader;

void clock_start(void)
{
    uintptr_t function = vdso_find(VDSO_READER);
    relaxed_store(&reader, function != 0 ? (clock_reader *)function : read_by_system_call);
}

/* A restore from a checkpoint may set the kernel's clock back. Ours then goes on from where it was.
 */
uint64_t clock_now(void)
{
    static struct {
        alignas(CACHE_LINE) _Atomic uint64_t latest, offset;
    } state;
    clock_reader *read_clock = relaxed_load(&reader);
    if (read_clock == NULL)
        return 0;
    /* Acquire and release: a time that we find was read before ours, with no later offset. */
    uint64_t latest = atomic_load_explicit(&state.latest, memory_order_acquire);
    uint64_t offset = relaxed_load(&state.offset);
    struct timespec time = {0};
    read_clock(CLOCK_MONOTONIC_COARSE, &time);
    uint64_t now =
        (uint64_t)time.tv_sec * MS_PER_SECOND + (uint32_t)time.tv_nsec / NS_PER_MS + offset;
    if (now < latest) {
        shared_cas(&state.offset, &offset, offset + latest - now, relaxed, relaxed);
        return latest;
    }
    if (now >= latest + NOTED_STEP_MS)
        atomic_store_explicit(&state.latest, now, memory_order_release);
    return now;
}
