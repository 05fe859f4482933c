/* The flags of `compare` and `tune`, as they were given. comparison_plan checks their values. */
#pragma once

#include <stdbool.h>

#include "tools/command/words.h"

/* One --with or --against. */
typedef struct {
    const char *name;
    bool is_against;
    string_list variables; /* each --with-env after it */
} peer_flag;

/* A string is NULL if its flag was not given. */
typedef struct {
    peer_flag *peers;
    size_t peer_count;
    string_list sweeps;  /* each --set */
    string_list further; /* each --also */
    const char *runs, *time, *goal, *timeout;
    const char *load, *ready, *metric, *idle;
    bool lower_is_better, show_output;
} compare_flags;

/* Takes any of them by its name, without the dashes. */
void compare_flags_take(compare_flags *self, const char *name, const char *value);

/* NULL without --against. */
const peer_flag *compare_flags_against(const compare_flags *self);
