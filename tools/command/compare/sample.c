#include "tools/command/compare/sample.h"

#include <err.h>
#include <math.h>
#include <stdlib.h>

enum {
    MOST_DEGREES = 200, /* more would narrow an interval by under 1%, and take longer */
    HALVINGS = 32,      /* of a right angle, which leaves t exact to seven digits */
};

#define ERRORS_TO_TELL 2.8 /* 1.96 to pass at the usual risk, and 0.84 to do so 4 times in 5 */

void sample_add(sample *self, double value)
{
    self->values = reallocarray(self->values, self->count + 1, sizeof *self->values);
    if (self->values == NULL)
        errx(EXIT_FAILURE, "out of memory");
    self->values[self->count++] = value;
}

double sample_mean(const sample *self)
{
    double sum = 0;
    for (size_t i = 0; i < self->count; i++)
        sum += self->values[i];
    return self->count > 0 ? sum / (double)self->count : NAN;
}

static double square(double number)
{
    return number * number;
}

double sample_deviation(const sample *self)
{
    double mean = sample_mean(self);
    double sum = 0;
    for (size_t i = 0; i < self->count; i++)
        sum += square(self->values[i] - mean);
    return self->count > 1 ? sqrt(sum / (double)(self->count - 1)) : NAN;
}

double sample_ratio(const sample *self, const sample *reference)
{
    return sample_mean(reference) > 0 ? sample_mean(self) / sample_mean(reference) : NAN;
}

/* The chance that Student's t lies further from zero than this. For whole degrees of freedom the
 * integral of its density is a finite series in the cosine of an angle. */
static double two_tails(double t, size_t degrees)
{
    double angle = atan(t / sqrt((double)degrees));
    bool odd = degrees % 2 == 1;
    double term = odd ? cos(angle) : 1;
    double sum = 0;
    for (size_t power = odd ? 1 : 0; power + 2 <= degrees; power += 2) {
        sum += term;
        term *= square(cos(angle)) * (double)(power + 1) / (double)(power + 2);
    }
    return 1 - (odd ? (angle + sin(angle) * sum) / M_PI_2 : sin(angle) * sum);
}

/* The t for which two_tails is `risk`. */
static double critical_t(double risk, size_t degrees)
{
    double low = 0;
    double high = M_PI_2;
    for (int i = 0; i < HALVINGS; i++) {
        double middle = (low + high) / 2;
        *(two_tails(tan(middle), degrees) > risk ? &low : &high) = middle;
    }
    return tan(high);
}

/* The variance of one value, over the square of the mean. */
static double relative_variance(const sample *self)
{
    return sample_deviation(self) == 0 ? 0 : square(sample_deviation(self) / sample_mean(self));
}

typedef struct {
    double error; /* the standard error of the ratio's logarithm */
    size_t degrees;
} ratio_noise;

/* Each has two values at least. */
static ratio_noise noise_of(const sample *left, const sample *right)
{
    double of_left = relative_variance(left) / (double)left->count;
    double of_right = relative_variance(right) / (double)right->count;
    double variance = of_left + of_right;
    if (variance == 0)
        return (ratio_noise){0, 1};
    double degrees = 1 / (square(of_left / variance) / (double)(left->count - 1) +
                          square(of_right / variance) / (double)(right->count - 1));
    /* Rounding down is the stricter way, but 7.999... is 8. */
    return (ratio_noise){sqrt(variance), (size_t)fmin(degrees + 1e-9, MOST_DEGREES)};
}

static bool noise_is_known(const sample *left, const sample *right)
{
    return left->count > 1 && right->count > 1;
}

/* Of the ratio's logarithm from 0. Beside a sample of zeros, the other mean is all of the
 * difference, which makes this the usual t-test. */
static double distance(const sample *left, const sample *right)
{
    double ratio = sample_ratio(left, right);
    return ratio > 0 ? fabs(log(ratio)) : 1;
}

interval sample_ratio_interval(const sample *self, const sample *reference, double risk)
{
    if (!noise_is_known(self, reference))
        return (interval){NAN, NAN};
    ratio_noise noise = noise_of(self, reference);
    double factor = exp(noise.error * critical_t(risk, noise.degrees));
    double ratio = sample_ratio(self, reference);
    return (interval){ratio / factor, ratio * factor};
}

bool samples_differ_at(const sample *left, const sample *right, double risk)
{
    if (!noise_is_known(left, right) ||
        fabs(sample_mean(left) - sample_mean(right)) <= LEAST_DIFFERENCE * sample_mean(right))
        return false;
    ratio_noise noise = noise_of(left, right);
    return noise.error == 0 || two_tails(distance(left, right) / noise.error, noise.degrees) < risk;
}

bool samples_differ(const sample *left, const sample *right)
{
    return samples_differ_at(left, right, USUAL_RISK);
}

bool samples_alike_at(const sample *left, const sample *right, double risk)
{
    if (noise_is_known(left, right) && sample_mean(left) == 0 && sample_mean(right) == 0)
        return true;
    interval ratio = sample_ratio_interval(left, right, risk);
    return ratio.low > 1 - ALIKE_WITHIN && ratio.high < 1 + ALIKE_WITHIN;
}

size_t samples_needed(const sample *left, const sample *right)
{
    if (!noise_is_known(left, right))
        return 0;
    double needed = (relative_variance(left) + relative_variance(right)) *
                    square(ERRORS_TO_TELL / fmax(distance(left, right), ALIKE_WITHIN));
    /* That takes the noise for known. Student's t costs about two runs more. */
    needed = fmax(needed, fmax((double)left->count, (double)right->count)) + 2;
    double step = pow(10, fmax(floor(log10(needed)) - 1, 0)); /* two digits say enough */
    return (size_t)(ceil(needed / step) * step);
}
