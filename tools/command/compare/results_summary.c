/* The verdict of `compare`, in words. */
#include <math.h>

#include "tools/command/compare/phrases.h"
#include "tools/command/compare/results.h"

static const char *name_of(const contender *row)
{
    return row->library == NULL && row->variables.count == 0 ? "the system allocator"
                                                             : printable(row->name);
}

/* At the start of a sentence. A name keeps its own spelling. */
static const char *opening_name_of(const contender *row)
{
    return row->library == NULL && row->variables.count == 0 ? "The system allocator"
                                                             : printable(row->name);
}

static const char *judged_name(const comparison *self)
{
    return self->judged == LOAD_METRIC ? "the metric" : metric_name(self, self->judged);
}

/* Of the judged figure, to the reference's. */
static const char *ratio_of(const comparison *self, const verdict *found, const contender *row)
{
    const sample *own = &row->samples[found->basis][self->judged];
    const sample *other = &self->rows[self->reference].samples[found->basis][self->judged];
    if (isnan(sample_ratio_interval(own, other, USUAL_RISK).low))
        return "";
    return formatted(" (ratio %s, 95%% interval %s)", phrase_of_ratio(own, other),
                     phrase_of_interval(own, other));
}

static const char *summary_of_sweep(const comparison *self, const verdict *found)
{
    if (self->first_swept == self->row_count || found->subject == NULL)
        return "";
    if (found->subject == found->finalist)
        return formatted("%s beats the default, and fresh runs confirm it. ",
                         row_short_name(self, found->finalist));
    if (found->finalist == NULL)
        return "No setting beats the default by more than the noise, so none is recommended. ";
    return formatted("No setting beats the default, so none is recommended: %s looked better, but "
                     "fresh runs did not confirm it. ",
                     row_short_name(self, found->finalist));
}

static const char *summary_of_doubt(const comparison *self, const verdict *found)
{
    const contender *reference = &self->rows[self->reference];
    const char *advice = found->best == reference ? formatted(" Keep %s.", name_of(reference)) : "";
    if (found->alike)
        return formatted("nodalloc and %s are within %.0f%% of each other on %s.%s",
                         name_of(reference), 100 * ALIKE_WITHIN, judged_name(self), advice);
    return formatted("These runs cannot tell nodalloc from %s on %s%s. About %zu runs would.%s",
                     name_of(reference), judged_name(self), ratio_of(self, found, found->subject),
                     found->runs_needed, advice);
}

static const char *summary_of_allocators(const comparison *self, const verdict *found)
{
    const contender *reference = &self->rows[self->reference];
    if (found->outcome == NO_RESULT && self->out_of_time && self->runs[FIRST_RUNS] == 0)
        return "No allocator can be recommended, since the time was too short to run each twice.";
    if (found->outcome == NO_RESULT && self->has_against && found->subject != NULL)
        return formatted("No switch can be advised, since %s failed or was not measured.",
                         name_of(reference));
    if (found->outcome == NO_RESULT)
        return "No allocator can be recommended, since none was measured without a failure.";
    if (found->outcome == UNDECIDED)
        return summary_of_doubt(self, found);

    const char *name = opening_name_of(found->best);
    if (found->subject == NULL)
        return formatted("%s is the best that is left, since nodalloc failed or was not measured.",
                         name);
    if (found->best == found->subject && row_measured(found->best) == row_measured(reference))
        return "The program runs under nodalloc already, and nothing beats it: change nothing.";
    if (found->best == reference)
        return formatted("%s wins on %s: keep it, and change nothing.", name, judged_name(self));
    if (found->best != found->subject)
        return formatted("%s wins on %s%s.", name, judged_name(self),
                         ratio_of(self, found, found->best));
    if (reference->failures > 0)
        return "The system allocator failed, so nodalloc is not compared with it.";
    return formatted("%s beats %s on %s%s.", name, name_of(reference), judged_name(self),
                     ratio_of(self, found, found->best));
}

const char *results_summary(const comparison *self, const verdict *found)
{
    return formatted("%s%s", summary_of_sweep(self, found), summary_of_allocators(self, found));
}
