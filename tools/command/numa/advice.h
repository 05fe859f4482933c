/* Judges whether memory lies where the threads run, and words what to do about it. */
#pragma once

#include "tools/command/numa/census.h"

enum { SIZE_BITS = 64 };

/* Bytes by the size of the blocks that they are in: entry N is for sizes from 2^N on. */
typedef struct {
    uint64_t bytes[SIZE_BITS];
} size_spread;

void size_spread_add(size_spread *self, size_t block_size, uint64_t bytes);

/* The NUMA_LARGE_MIN that takes in nearly all of them, or 0 if none does. */
size_t size_spread_threshold(const size_spread *self);

/* The setting that would put such blocks on these nodes from the start. Without a threshold, it is
 * one for the whole heap. */
char *setting_for(const size_spread *sizes, const id_set *nodes);

/* Each `on` has a figure for each node of the census. */

bool matches_threads(const census *found, const uint64_t *on);

/* Where the threads run. If that is on several nodes, also where the scheduler may move them all.
 */
id_set nodes_to_advise(const census *found);

/* "96 MiB, all on node 0; the threads run on nodes 0-3" */
char *describe_placement(const census *found, const uint64_t *on);

/* "0,2-3", and "node 0" or "nodes 0,2-3". */
char *list_string(const id_set *nodes);
char *nodes_string(const id_set *nodes);
