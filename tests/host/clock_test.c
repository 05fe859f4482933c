/* The allocator's clock, over a kernel's clock that the test sets. */
#include <time.h>

#include "arenas/base/clock.h"
#include "tests/support/cmocka.h"
#include "topology/base/syscall.h"
#include "topology/kernel/vdso.h"

enum { HOUR_MS = 3600000, LOST_MS = 100 }; /* a step may cost the clock so much */

static uint64_t kernel_ms = (uint64_t)1000 * HOUR_MS;

uintptr_t vdso_find(const char *name)
{
    (void)name;
    return 0;
}

long raw_syscall(long number, long a, long b, long c, long d, long e, long f)
{
    if (number != SYS_clock_gettime)
        return kernel_syscall(number, a, b, c, d, e, f);
    *(struct timespec *)b = (struct timespec){.tv_sec = (time_t)(kernel_ms / 1000),
                                              .tv_nsec = (long)(kernel_ms % 1000 * 1000000)};
    return 0;
}

static void assert_it_keeps_pace(void)
{
    uint64_t start = clock_now();
    for (uint64_t passed = 7; passed < 5000; passed += 7) {
        kernel_ms += 7;
        assert_int_equal(clock_now(), start + passed);
    }
}

static void assert_it_survives_a_step_back(uint64_t step)
{
    uint64_t before = clock_now();
    kernel_ms -= step;
    assert_in_range(clock_now(), before - LOST_MS, before);
    assert_it_keeps_pace();
}

static void it_goes_on_after_steps_back_of_any_length(void **state)
{
    (void)state;
    assert_it_keeps_pace();
    for (uint64_t step = 1; step < (uint64_t)100 * HOUR_MS; step *= 3)
        assert_it_survives_a_step_back(step);
}

static void it_goes_on_after_a_step_back_to_zero(void **state)
{
    (void)state;
    assert_it_survives_a_step_back(kernel_ms);
    assert_it_survives_a_step_back(kernel_ms);
}

static void it_goes_on_after_a_step_forward_is_undone(void **state)
{
    (void)state;
    uint64_t before = clock_now();
    kernel_ms += HOUR_MS;
    assert_int_equal(clock_now(), before + HOUR_MS);
    assert_it_survives_a_step_back(HOUR_MS);
}

int main(void)
{
    clock_start();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_goes_on_after_steps_back_of_any_length),
        cmocka_unit_test(it_goes_on_after_a_step_back_to_zero),
        cmocka_unit_test(it_goes_on_after_a_step_forward_is_undone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
