/* The values that --set gives to each option. */
#pragma once

#include "tools/command/words.h"

typedef struct {
    string_list values[OPTION_COUNT]; /* in their usual spelling, each once */
} sweep;

/* Takes each "OPTION=A,B,C". It also removes those options from the environment, so that the row
 * which the settings must beat has their defaults. */
sweep sweep_parse(const string_list *flags);

/* Of the combinations. 0 if no option is swept. */
size_t sweep_count(const sweep *self);

/* `number` counts the combinations, with the last option changing fastest. */
void sweep_choose(const sweep *self, size_t number, const char *chosen[OPTION_COUNT]);
