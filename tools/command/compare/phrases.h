/* Rows and figures in words, for `compare` and `tune`. Each is safe to print. */
#pragma once

#include "tools/command/compare/comparison.h"

const char *metric_name(const comparison *self, metric kind);

/* Whether this comparison measures it. */
bool metric_applies(const comparison *self, metric kind);

/* Every row of a sweep is nodalloc, so its setting alone names it. */
const char *row_short_name(const comparison *self, const contender *row);

/* As in 12.5 ms or 3.0 MiB. */
const char *phrase_of_figure(const comparison *self, metric kind, double figure);

/* 0.93, and its 95% interval, 0.91-0.96. Either is "-" if it is unknown. */
const char *phrase_of_ratio(const sample *own, const sample *other);
const char *phrase_of_interval(const sample *own, const sample *other);

/* As in "wall time 7.0% lower". The samples are those of two rows, by metric. */
const char *phrase_of_difference(const comparison *self, const sample *own, const sample *other,
                                 metric kind);

/* As a shell, a unit file and an env file all read it. */
const char *phrase_of_assignment(const char *assignment);
