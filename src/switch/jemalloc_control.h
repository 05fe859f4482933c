/* nodalloc's own answers to mallctl. The whole heap appears as jemalloc's arena 0, so that sums
 * over arenas come out right. An arena or a cache that the program creates is only a number, and
 * its figures are zero. */
#pragma once

#include <stdbool.h>

#include "src/switch/jemalloc_names.h"

/* As mallctl, for a name that has been found. */
int control_answer(control_match match, void *old_value, size_t *old_size, const void *new_value,
                   size_t new_size);

/* Returns 0 or EINVAL. A buffer of the wrong size gets as much as fits. */
int control_deliver(uint64_t value, size_t size, void *old_value, size_t *old_size);

bool control_names_all_arenas(control_match match);

/* For a number that jemalloc itself has given out. */
void control_note_arena(uint64_t number);
