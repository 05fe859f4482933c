#include "tools/command/compare/verdict.h"

/* Shared among the settings, and half of it is the risk of looking worse. It is generous because a
 * false finalist only costs time, while a true one that is missed is lost. */
#define FINALIST_RISK 0.2

static bool is_sound(const contender *row, stage part)
{
    return row->failures == 0 && row->samples[part][WALL_TIME].count > 0;
}

static bool leads(const comparison *self, stage part, const contender *row, const contender *other)
{
    double own = sample_mean(&row->samples[part][self->judged]);
    double others = sample_mean(&other->samples[part][self->judged]);
    return self->higher_is_better ? own > others : own < others;
}

/* With no other, a sound row does. */
static bool beats(const comparison *self, stage part, const contender *row, const contender *other,
                  double risk)
{
    if (other == NULL)
        return is_sound(row, part);
    return is_sound(row, part) && is_sound(other, part) && leads(self, part, row, other) &&
           samples_differ_at(&row->samples[part][self->judged], &other->samples[part][self->judged],
                             risk);
}

typedef bool row_kind(const comparison *self, size_t index);

static bool is_setting(const comparison *self, size_t index)
{
    return index >= self->first_swept && self->rows[index].same_as == NULL;
}

/* An allocator to which the user could switch instead. */
static bool is_alternative(const comparison *self, size_t index)
{
    const contender *row = &self->rows[index];
    return (index == ROW_SYSTEM || index >= FIXED_ROWS) && index < self->first_swept &&
           row->same_as == NULL && row != row_measured(&self->rows[self->reference]);
}

/* The best row of a kind that beats the holder, or NULL. They share the risk. */
static const contender *challenger(const comparison *self, stage part, row_kind *is_of_kind,
                                   const contender *holder, double risk)
{
    size_t count = 0;
    for (size_t i = 0; i < self->row_count; i++)
        count += is_of_kind(self, i);
    const contender *best = NULL;
    for (size_t i = 0; i < self->row_count; i++) {
        const contender *row = &self->rows[i];
        if (is_of_kind(self, i) && beats(self, part, row, holder, risk / (double)count) &&
            (best == NULL || leads(self, part, row, best)))
            best = row;
    }
    return best;
}

const contender *verdict_finalist(const comparison *self)
{
    return challenger(self, FIRST_RUNS, is_setting, &self->rows[ROW_NODALLOC], FINALIST_RISK);
}

static void choose_subject(const comparison *self, verdict *found)
{
    const contender *plain = &self->rows[ROW_NODALLOC];
    if (found->finalist != NULL && self->interruption == 0 &&
        beats(self, FRESH_RUNS, found->finalist, plain, USUAL_RISK)) {
        found->subject = found->finalist;
        found->basis = FRESH_RUNS;
    } else if (is_sound(plain, FIRST_RUNS)) {
        found->subject = plain;
    }
}

static void crown(verdict *found, const contender *allocator)
{
    found->outcome = allocator->library == NULL ? SYSTEM_WINS : PEER_WINS;
    found->best = allocator;
}

static void weigh_reference(const comparison *self, verdict *found)
{
    const contender *reference = &self->rows[self->reference];
    const contender *subject = found->subject;
    if (beats(self, found->basis, reference, subject, USUAL_RISK)) {
        crown(found, reference);
    } else if (subject == NULL) {
        found->outcome = NO_RESULT;
    } else if (reference->failures > 0 || row_measured(reference) == row_measured(subject) ||
               beats(self, found->basis, subject, reference, USUAL_RISK)) {
        found->outcome = subject == found->finalist ? SETTING_WINS : DEFAULT_WINS;
        found->best = subject;
    } else {
        bool stays = self->has_against || leads(self, found->basis, reference, subject);
        found->outcome = UNDECIDED;
        found->best = stays ? reference : subject;
    }
}

static void measure_doubt(const comparison *self, verdict *found)
{
    const sample *own = &found->subject->samples[found->basis][self->judged];
    const sample *other = &self->rows[self->reference].samples[found->basis][self->judged];
    found->alike = samples_alike_at(own, other, USUAL_RISK);
    size_t needed = samples_needed(own, other);
    found->runs_needed = found->alike ? 0 : needed > 0 ? needed : USUAL_RUNS;
}

verdict verdict_reach(const comparison *self, const contender *finalist)
{
    verdict found = {.outcome = NO_RESULT, .finalist = finalist, .basis = FIRST_RUNS};
    choose_subject(self, &found);
    bool lacks_a_round = self->out_of_time && self->runs[FIRST_RUNS] == 0;
    if (lacks_a_round ||
        (self->has_against && !is_sound(&self->rows[self->reference], found.basis)))
        return found; /* whatever is left might be slower than what was not measured */
    weigh_reference(self, &found);
    const contender *other = challenger(self, found.basis, is_alternative, found.best, USUAL_RISK);
    if (other != NULL)
        crown(&found, other);
    if (found.outcome == UNDECIDED)
        measure_doubt(self, &found);
    return found;
}

static bool is_settled(const comparison *self, stage part, const contender *row,
                       const contender *other)
{
    const sample *own = &row->samples[part][self->judged];
    const sample *others = &other->samples[part][self->judged];
    return row->failures > 0 || other->failures > 0 || row_measured(row) == row_measured(other) ||
           samples_differ_at(own, others, EARLY_RISK) || samples_alike_at(own, others, EARLY_RISK);
}

bool verdict_sweep_is_clear(const comparison *self)
{
    const contender *plain = &self->rows[ROW_NODALLOC];
    bool all_settled = true;
    for (size_t i = self->first_swept; i < self->row_count; i++)
        all_settled = all_settled && is_settled(self, FIRST_RUNS, &self->rows[i], plain);
    return all_settled || challenger(self, FIRST_RUNS, is_setting, plain, EARLY_RISK) != NULL;
}

bool verdict_finalist_is_clear(const comparison *self, const contender *finalist)
{
    return is_settled(self, FRESH_RUNS, finalist, &self->rows[ROW_NODALLOC]) &&
           (verdict_reach(self, finalist).subject != finalist || verdict_is_clear(self, finalist));
}

/* It does not wait to rank two rows that both beat the reference, nor for the system's row, which
 * nobody asked about. */
bool verdict_is_clear(const comparison *self, const contender *finalist)
{
    verdict found = verdict_reach(self, finalist);
    const contender *reference = &self->rows[self->reference];
    if (found.subject != NULL && !is_settled(self, found.basis, found.subject, reference))
        return false;
    if (found.best == NULL || beats(self, found.basis, found.best, reference, EARLY_RISK))
        return true;
    for (size_t i = FIXED_ROWS; i < self->first_swept; i++)
        if (!is_settled(self, found.basis, &self->rows[i], reference))
            return false;
    return true;
}
