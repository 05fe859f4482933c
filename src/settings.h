/* The options in force. Before start-up they are the defaults. */
#pragma once

#include "src/options.h"

/* Reads the environment; NULL sets nothing. The result is for start-up to complete and apply. */
option_values *settings_read(char *const *environment);
void settings_apply(uint32_t cpu_count);

uint64_t setting(option_id id);

/* Empty if there is none. */
const char *setting_stats_file(void);

/* As nodalloc_set_option, but returns 0 or an errno value, and says which option changed. */
int settings_change(const char *name, const char *value, option_id *changed);
