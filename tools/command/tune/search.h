/* Which mix of candidates is best. It knows neither options nor processes, so that a simulation can
 * drive it.
 *
 * The defaults, each candidate and all of them together run in turns, in a race that drops those
 * which fall behind. The winner then races its neighbours, which have a candidate more or less, for
 * as long as that gives a new winner. The best of many looks good by luck alone, so fresh runs,
 * which had no part in the choice, decide whether it beats the defaults. */
#pragma once

#include <stdint.h>

#include "tools/command/compare/comparison.h"

enum {
    MIX_BITS = 64,
    MOST_MIXES = 512, /* that one search runs */
};

/* What each candidate in a mix must gain, and so the least that is worth advising. */
#define LEAST_GAIN 0.02

/* A bit for each candidate. 0 is the defaults. */
typedef uint64_t mix;

typedef struct {
    enum {
        RAN,
        LOST /* it failed, or took far too long */,
        STOPPED /* all runs are over */
    } status;
    double goal;  /* the figure to improve */
    double price; /* what a gain may cost: memory, or else time. Lower is better */
} attempt;

typedef struct {
    size_t count;          /* of candidates, the likeliest first */
    mix clashes[MIX_BITS]; /* for each, those that it cannot be mixed with, itself included */
    bool higher_is_better; /* of the goal */
    size_t most_rounds;    /* of a race, and of the fresh runs. 0 leaves it to the search */
    double deadline;
    double run_seconds; /* a first guess */

    void *context;
    double (*now)(void);
    attempt (*run)(void *context, mix settings, stage part);
    /* News, for a display of progress. */
    void (*begins)(void *context, stage part, mix holder, size_t rivals);
    void (*drops)(void *context, mix settings, size_t runs);
} search_plan;

typedef struct {
    mix finalist;          /* the best in the races, which may be the defaults */
    bool confirmed;        /* fresh runs show that it beats them */
    size_t runs_needed;    /* about how many would tell, if they leave that open, or else 0 */
    double seconds_needed; /* about the least for a proper search, if it had less, or else 0 */
} search_result;

search_result search_run(const search_plan *plan);
