#include "tools/command/compare/phrases.h"

#include <math.h>
#include <string.h>

enum { SIZE_BYTES = 32 }; /* any 64-bit number with its unit */

const char *metric_name(const comparison *self, metric kind)
{
    static const char *const names[] = {
        [WALL_TIME] = "wall time",     [CPU_TIME] = "CPU time",       [PEAK_MEMORY] = "peak memory",
        [PAGE_FAULTS] = "page faults", [IDLE_MEMORY] = "idle memory", [LOAD_METRIC] = "metric",
    };
    if (kind >= FIRST_FURTHER)
        return printable(self->load_figures[kind].name);
    return kind == WALL_TIME && self->given->load != NULL ? "load time" : names[kind];
}

bool metric_applies(const comparison *self, metric kind)
{
    if (kind >= LOAD_METRIC)
        return self->load_figures[kind].source != NULL;
    return kind != IDLE_MEMORY || self->given->load != NULL;
}

const char *row_short_name(const comparison *self, const contender *row)
{
    bool swept = row >= self->rows + self->first_swept;
    return printable(swept ? strchr(row->name, ' ') + 1 : row->name);
}

const char *phrase_of_figure(const comparison *self, metric kind, double figure)
{
    if (isnan(figure))
        return "-";
    if (kind == PAGE_FAULTS)
        return formatted("%.0f", figure);
    if (kind >= LOAD_METRIC) {
        const char *unit = printable(self->load_figures[kind].pattern.unit);
        return figure >= 1e5 && figure < 1e11 ? formatted("%.0f%s", figure, unit)
                                              : formatted("%.5g%s", figure, unit);
    }
    if (kind == WALL_TIME || kind == CPU_TIME)
        return figure < 1 ? formatted("%.1f ms", figure * 1000) : formatted("%.2f s", figure);
    text size = text_to_buffer(allocate(SIZE_BYTES, 1), SIZE_BYTES);
    text_human_size(&size, (uint64_t)figure);
    return text_string(&size);
}

/* In about four characters. */
static const char *factor(double ratio)
{
    if (isnan(ratio))
        return "-";
    return formatted("%.*f", ratio < 9.995 ? 2 : ratio < 99.95 ? 1 : 0, ratio);
}

const char *phrase_of_ratio(const sample *own, const sample *other)
{
    return factor(sample_ratio(own, other));
}

const char *phrase_of_interval(const sample *own, const sample *other)
{
    interval ratio = sample_ratio_interval(own, other, USUAL_RISK);
    return isnan(ratio.low) ? "-" : formatted("%s-%s", factor(ratio.low), factor(ratio.high));
}

const char *phrase_of_difference(const comparison *self, const sample *own, const sample *other,
                                 metric kind)
{
    const char *name = metric_name(self, kind);
    double ratio = sample_ratio(&own[kind], &other[kind]);
    if (!samples_differ(&own[kind], &other[kind]))
        return formatted("%s within the noise", name);
    if (isnan(ratio)) /* the other is zero */
        return formatted("%s higher", name);
    return formatted("%s %.1f%% %s", name, fabs(ratio - 1) * 100, ratio < 1 ? "lower" : "higher");
}

const char *phrase_of_assignment(const char *assignment)
{
    const char *value = strchr(assignment, '=') + 1;
    return formatted("%.*s%s", (int)(value - assignment), assignment, shell_word(value));
}
