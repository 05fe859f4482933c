/* The command's side of the probe: setting it up, and judging a run by its records. */
#pragma once

#include "tools/command/compare/comparison.h"
#include "tools/command/compare/process_tree.h"

typedef struct {
    char *folder; /* temporary */
    char *probe;  /* a link in it, to preload */
    char *path;   /* the log, beside the link */
} probe_log;

probe_log probe_log_create(void);
void probe_log_remove(const probe_log *self);
void probe_log_clear(const probe_log *self);

/* NULL if the row's library served a run's first process, which has ended, or else why not. What
 * was amiss in its descendants becomes a note in `results`. */
const char *probe_log_judge(const probe_log *self, const process *leader, const contender *row,
                            comparison *results);

/* Likewise for any process of a run that is still alive. */
const char *probe_log_judge_living(const probe_log *self, const process *living,
                                   const contender *row);

/* Whether the row's library served every process of the last run, whose first process had this id.
 */
bool probe_log_shows_only(const probe_log *self, pid_t leader, const contender *row);
