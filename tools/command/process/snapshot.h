/* Makes another process the subject of src/report, for one reading. */
#pragma once

#include "tools/command/process/remote.h"

/* As remote_open, under the watchdog. It waits a little for a process that is starting. */
remote_status snapshot_open(remote *process, pid_t pid);

/* For a reader: a live thread of the subject. */
pid_t snapshot_thread(void);

/* Copies and checks the heap's records, and calls `reader`, which may use all of src/report/stats.h
 * and report_format.h. A process may exec meanwhile, so `reader` may be called again. What it found
 * counts only if the result is REMOTE_OK. */
remote_status snapshot_read(remote *process, void (*reader)(void *), void *context);

/* The steps of snapshot_read, for a caller that reads many processes and pauses once for all. */

remote_status snapshot_try(const remote *process, void (*reader)(void *), void *context);

/* After so many attempts, pauses before the next, or returns false if they are enough. */
bool snapshot_pause(unsigned attempts);

/* Follows the process through an exec. If it has exited, `process` keeps its name. */
remote_status snapshot_reopen(remote *process);
