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

/* OPTION_CHECK, OPTION_SECRET and src/loader/aside.h, which every slow path tests. Each turns the
 * fast paths off. */
enum { CHECK_BLOCKS = 1, WIPE_BLOCKS = 2, MAY_STAND_ASIDE = 4 };
extern _Atomic uint8_t checking __attribute__((visibility("hidden")));

/* Start-up sets it before there is any other arena, so a thread that has seen one sees this. */
static inline bool check_is_on(void)
{
    return unlikely(relaxed_load(&checking) & CHECK_BLOCKS);
}

static inline bool fast_paths_are_off(void)
{
    return unlikely(relaxed_load(&checking));
}
