/* What the figures allow `compare` to recommend. Pure, so that a simulation can drive it.
 *
 * The best of many settings looks good by luck alone. So the first runs only choose a finalist, and
 * fresh runs, which had no part in that choice, decide whether it beats the default. A row that
 * ever failed is never recommended, nor one whose mean is behind the reference's. The baseline is
 * recommended only to those who run it already. */
#pragma once

#include "tools/command/compare/comparison.h"

typedef enum {
    NO_RESULT, /* no row can be recommended */
    UNDECIDED, /* between nodalloc and the reference */
    SYSTEM_WINS,
    DEFAULT_WINS,
    SETTING_WINS,
    PEER_WINS,
} outcome;

typedef struct {
    outcome outcome;
    const contender *best;     /* NULL for NO_RESULT */
    const contender *finalist; /* NULL if no setting stood out */
    const contender *subject; /* the finalist if confirmed, else the default. NULL if that failed */
    stage basis;              /* the runs by which the subject is compared with the rest */
    bool alike;               /* UNDECIDED because the two are as good as each other */
    size_t runs_needed;       /* UNDECIDED for want of about this many runs, or else 0 */
} verdict;

/* The setting that deserves fresh runs, or NULL. */
const contender *verdict_finalist(const comparison *self);

verdict verdict_reach(const comparison *self, const contender *finalist);

/* Whether more runs would hardly change, in turn: the finalist; whether fresh runs confirm it; and
 * whether to leave the reference. These may be asked after every round. */
bool verdict_sweep_is_clear(const comparison *self);
bool verdict_finalist_is_clear(const comparison *self, const contender *finalist);
bool verdict_is_clear(const comparison *self, const contender *finalist);
