/* What `tune` found. Standard output gets only the settings, or the JSON or CSV. */
#pragma once

#include "tools/command/compare/comparison.h"
#include "tools/command/tune/search.h"

typedef struct {
    search_result result;
    const contender *finalist; /* NULL if no setting led the defaults */
    size_t candidate_count;
    bool was_surveyed; /* the first run ended well */
} advice;

/* Whether the defaults ran well, so that what is said of the others means something. */
bool advice_is_sound(const comparison *results, const advice *self);

void advice_print(const comparison *results, const advice *self, output_format format);
