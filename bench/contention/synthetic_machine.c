#include "bench/contention/synthetic_machine.h"

#include <stdlib.h>

#include "arenas/base/policy.h"
#include "src/cache/thread.h"
#include "src/options/settings.h"
#include "topology/layout/layout.h"

_Thread_local uint32_t synthetic_cpu;

uint32_t __wrap_current_cpu(void);
uint32_t __wrap_current_cpu(void)
{
    return synthetic_cpu;
}

static topology *lay_out(machine_shape shape, const topology_request *request)
{
    uint32_t cpus = shape_cpus(shape);
    uint32_t nodes = request->numa != NUMA_OFF ? shape.nodes : 1;
    machine *self = machine_create(nodes, cpus);
    if (self == NULL)
        return NULL;
    for (uint32_t node = 0; node < nodes; node++)
        self->nodes[node] = (machine_node){.id = (int)node, .usable = true};
    for (uint32_t cpu = 0; cpu < cpus; cpu++) {
        self->cpus[cpu] = (machine_cpu){.node = (int16_t)(cpu / (cpus / nodes)),
                                        .l3 = (uint16_t)(cpu / shape.cpus_per_l3 + 1),
                                        .online = true};
    }
    return layout_create(self, request->unit, request->count);
}

const topology *synthetic_machine_start(machine_shape shape, char *const *environment)
{
    topology_request request = options_topology_request(settings_read(environment), environment);
    const topology *layout = lay_out(shape, &request);
    if (layout == NULL)
        abort();
    relaxed_store(&policy.huge_page_bytes, CHUNK_BYTES);
    settings_apply(layout->cpu_count);
    relaxed_store(&features, setting(OPTION_CHECK) != 0);
    arena_table_start(layout, false);
    threads_start(NULL);
    return layout;
}
