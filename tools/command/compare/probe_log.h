/* The command's side of the probe: setting it up, and judging a run by its records. */
#pragma once

#include <sys/types.h>

#include "tools/command/compare/comparison.h"

typedef struct {
    char *folder; /* temporary */
    char *probe;  /* a link in it, to preload */
    char *path;   /* the log, beside the link */
} probe_log;

probe_log probe_log_create(void);
void probe_log_remove(const probe_log *self);
void probe_log_clear(const probe_log *self);

/* NULL if the row's library served process `pid`, or else why not. The process has ended and has
 * not been reaped. What was amiss in its descendants becomes a note in `results`. */
const char *probe_log_judge(const probe_log *self, pid_t pid, const contender *row,
                            comparison *results);
