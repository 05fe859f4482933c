/* Repeated measurements of one thing, none of them negative. A figure that they are too few to give
 * is NAN. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

typedef struct {
    double *values;
    size_t count;
} sample;

typedef struct {
    double low, high;
} interval;

/* A risk is how often noise alone may mislead: an interval at the usual one has 95% confidence. */
#define USUAL_RISK 0.05

/* For a look that may end the runs early. Such looks add little to the risk of the last one, which
 * can stay as it is (the Haybittle-Peto rule). */
#define EARLY_RISK 0.001

/* The layout of a process, and the size of its environment, move a figure by about this much. */
#define LEAST_DIFFERENCE 0.01

/* Twice that, so that enough runs always end in either a difference or a likeness. */
#define ALIKE_WITHIN 0.02

void sample_add(sample *self, double value);

double sample_mean(const sample *self);
double sample_deviation(const sample *self);                      /* the standard deviation */
double sample_ratio(const sample *self, const sample *reference); /* of the means */

/* Of that ratio: Welch's t-interval for its logarithm, by the delta method. Unlike Fieller's, it is
 * bounded however few and noisy the runs are. */
interval sample_ratio_interval(const sample *self, const sample *reference, double risk);

/* Whether that interval leaves out 1, and the means are more than LEAST_DIFFERENCE apart. */
bool samples_differ_at(const sample *left, const sample *right, double risk);

/* At the usual risk. */
bool samples_differ(const sample *left, const sample *right);

/* Whether that interval lies within ALIKE_WITHIN of 1. */
bool samples_alike_at(const sample *left, const sample *right, double risk);

/* About how many values of each would show the present difference four times in five, or one of
 * ALIKE_WITHIN if that is larger. More than there are now, or 0 if the noise is unknown. */
size_t samples_needed(const sample *left, const sample *right);
