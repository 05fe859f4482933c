/* The rows of a comparison: which there are, and which of them are the same but in name. */
#pragma once

#include "tools/command/compare/comparison.h"

/* The fixed rows and the peers, with room for this many settings after them. */
void rows_lay_out(comparison *self, size_t most_settings);

/* nodalloc with these values. NULL leaves an option as it is. */
contender *rows_add_setting(comparison *self, const char *const values[OPTION_COUNT]);

/* Gives each row that repeats another that one's figures. */
void rows_share_figures(comparison *self);

/* The options in its environment, as NAME=VALUE. */
string_list row_options(const contender *row);

/* The value that the user gave it by a flag or a variable, or NULL. */
const char *option_as_set(option_id id);

/* On this machine, for this process's CPUs. */
uint64_t option_default_here(option_id id);
