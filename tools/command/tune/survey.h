/* The first run of `tune`, which is its warm-up too. It reads the report of every process.
 *
 * A server is stopped by a signal, and a shell ends by _exit, so many a process never reaches its
 * exit handlers. Each is therefore read from outside as it runs, as well as by the probe at exit.
 */
#pragma once

#include "tools/command/compare/heap_figures.h"
#include "tools/command/compare/turn.h"

typedef struct {
    trial run;
    bool was_read;     /* some process's report was */
    heap_figures most; /* of each figure, the most that any process showed */
} survey;

survey survey_take(runner *runs, contender *row);
