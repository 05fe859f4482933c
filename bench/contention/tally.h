/* Counts the allocator's atomic writes by cache line, and notes whose CPUs made them.
 *
 * An update is a read-modify-write, statistics included. Only one thread may run at a time. */
#pragma once

#include "topology/topology.h"

typedef struct {
    uint64_t updates;
    uint64_t between_arenas, between_nodes; /* the updates of lines that several of those wrote */
    uint64_t busiest_line;
    uint64_t process_wide; /* updates and plain atomic stores, of the allocator's static data */
} tally;

/* Counts from now on. `cpus_per_node` is the machine's, since the baseline's layout has no nodes.
 */
void tally_start(const topology *layout, uint32_t cpus_per_node);

tally tally_stop(void);

/* Prints each line of static data that was written, by its offset in the program, as nm has it. */
void tally_print_process_wide(void);
