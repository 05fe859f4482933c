#include "tools/command/hwloc_answer.h"

#include <stdlib.h>
#include <unistd.h>

#include "tools/command/words.h"
#include "topology/discovery/handover.h"
#include "topology/discovery/hwloc_reader.h"

/* Half of what exec allows one variable. 8,192 CPUs on 1,024 nodes take about that much. */
enum { MOST_ANSWER_BYTES = 64 << 10 };

static bool knows_its_nodes(const machine *found)
{
    for (uint32_t cpu = 0; cpu < found->cpu_limit; cpu++)
        if (found->cpus[cpu].node != NO_NODE)
            return !found->nodes_ignored;
    return false;
}

char *hwloc_answer(void)
{
    topology_request request = {.asks_hwloc = true, .environment = environ};
    const machine *found = topology_start(&request)->machine;
    if (!knows_its_nodes(found))
        return NULL;
    phrase out = phrase_in(allocate(MOST_ANSWER_BYTES, 1), MOST_ANSWER_BYTES);
    phrase_add(&out, HANDOVER_VARIABLE "=");
    handover_write(&out, found, hwloc_layout_stamp(environ));
    if (out.length < out.size)
        return out.buffer;
    free(out.buffer);
    return NULL;
}
