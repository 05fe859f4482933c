#include "tools/command/compare/sample.h"

#include <math.h>

/* The layout of a process, and the size of its environment, move a figure by about this much. */
#define LEAST_DIFFERENCE 0.01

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

/* Student's t, two-sided at 95%. Between rows the stricter one holds. */
static double critical_value(double degrees_of_freedom)
{
    static const struct {
        double degrees, value;
    } table[] = {
        {120, 1.980}, {60, 2.000}, {30, 2.042}, {20, 2.086}, {15, 2.131}, {12, 2.179},
        {10, 2.228},  {9, 2.262},  {8, 2.306},  {7, 2.365},  {6, 2.447},  {5, 2.571},
        {4, 2.776},   {3, 3.182},  {2, 4.303},  {0, 12.706},
    };
    size_t row = 0;
    while (table[row].degrees > degrees_of_freedom)
        row++;
    return table[row].value;
}

static double variance_of_mean(const sample *self)
{
    return square(sample_deviation(self)) / (double)self->count;
}

bool samples_differ(const sample *left, const sample *right)
{
    if (left->count < 2 || right->count < 2)
        return false;
    double difference = fabs(sample_mean(left) - sample_mean(right));
    if (difference <= LEAST_DIFFERENCE * sample_mean(right))
        return false;
    double variance = variance_of_mean(left) + variance_of_mean(right);
    if (variance == 0)
        return true;
    double degrees = 1 / (square(variance_of_mean(left) / variance) / (double)(left->count - 1) +
                          square(variance_of_mean(right) / variance) / (double)(right->count - 1));
    return difference > critical_value(degrees) * sqrt(variance);
}
