/* The options in force. Before start-up they are the defaults. */
#pragma once

#include "arenas/base/atomics.h"
#include "arenas/base/numbers.h"
#include "src/options/options.h"

/* Reads the environment; NULL sets nothing. The result is for start-up to complete and apply. */
option_values *settings_read(char *const *environment);
void settings_apply(uint32_t cpu_count);

uint64_t setting(option_id id);

/* Where another process finds them after start-up: a uint64_t for each option. */
const void *settings_address(void);

/* Empty if there is none. */
const char *setting_path(option_id id);

/* Makes it the value in force, with no check. What follows from it is for the caller to do. */
void settings_put(option_id id, uint64_t value);

/* As nodalloc_set_option, but returns 0 or an errno value, and says which option changed. */
int settings_change(const char *name, const char *value, option_id *changed);

/* The optional features. A slow path tests this one word, and with any of them set it takes
 * src/heap/side_path.h. */
enum {
    /* OPTION_CHECK, OPTION_SECRET and src/loader/aside.h. Each turns the fast paths off. */
    CHECK_BLOCKS = 1,
    WIPE_BLOCKS = 2,
    MAY_STAND_ASIDE = 4,
    /* These stay set once the profiler has been on, or the program has asked to keep its pages. */
    MAY_SAMPLE = 8,
    MAY_KEEP_PAGES = 16,
    WANTS_THREAD = 32, /* the background thread, which an allocation is to start */
};
extern _Atomic uint8_t features __attribute__((visibility("hidden")));

/* Start-up sets it before there is any other arena, so a thread that has seen one sees this. */
static inline bool check_is_on(void)
{
    return unlikely(relaxed_load(&features) & CHECK_BLOCKS);
}

static inline bool fast_paths_are_off(void)
{
    return unlikely(relaxed_load(&features) & (CHECK_BLOCKS | WIPE_BLOCKS | MAY_STAND_ASIDE));
}

static inline bool any_feature_is_on(void)
{
    return unlikely(relaxed_load(&features) != 0);
}

static inline void feature_turn_on(uint8_t feature)
{
    atomic_fetch_or_explicit(&features, feature, memory_order_relaxed);
}

/* Returns whether it was on. */
static inline bool feature_turn_off(uint8_t feature)
{
    return (relaxed_load(&features) & feature) != 0 &&
           (atomic_fetch_and_explicit(&features, (uint8_t)~feature, memory_order_relaxed) &
            feature) != 0;
}
