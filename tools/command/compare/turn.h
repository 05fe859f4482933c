/* A row's turn: one run, with its line of progress, and what becomes of its figures. */
#pragma once

#include "tools/command/compare/trial.h"

/* For a run whose figures are not kept. */
#define WARM_UP STAGE_COUNT

/* Adds the run's figures, or its failure, to the row. `label` says which run it is. A run that was
 * given up has a failure too, but leaves no mark on the row. */
trial turn_take(runner *runs, contender *row, stage part, const char *label);
