/* The machine as the allocator uses it: its nodes, its arenas and the arena of each CPU.
 *
 * Built once at start-up. From then on only one thing changes: a CPU that was offline gets its
 * arena when a thread first runs on it. A cpuset may change at any time and tells nobody, so the
 * arenas cover the nodes outside it too, and the kernel alone keeps pages inside it. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef enum { ARENAS_AUTO, ARENAS_NODE, ARENAS_L3, ARENAS_CPU, ARENAS_COUNT } arena_unit;

typedef enum {
    NUMA_AUTO,
    NUMA_PREFER,
    NUMA_BIND,
    NUMA_INTERLEAVE,
    NUMA_FIRST_TOUCH,
    NUMA_OFF
} numa_mode;

/* One of the first four. It goes by the nodes that NUMA lists, unless a flag is added. */
typedef enum {
    PLACE_NONE,
    PLACE_PREFER,
    PLACE_BIND,
    PLACE_INTERLEAVE,
    PLACE_LARGE = 4,    /* by those that NUMA_LARGE lists */
    PLACE_ONE_NODE = 8, /* by no list: the program has named a node */
} placement_policy;

static inline placement_policy placement_kind(placement_policy self)
{
    return (placement_policy)(self % PLACE_LARGE);
}

enum {
    NO_NODE = -1,
    MAX_NODES = 1024,  /* the most that Linux can be built for */
    MAX_ARENAS = 8192, /* one for each CPU that Linux can be built for */
    NO_ARENA_YET = UINT16_MAX,
    TOPOLOGY_COMPLAINTS_BYTES = 512, /* two lines, whose lists of nodes are cut to fit */
};

/* Of NUMA_LARGE_MIN. A smaller block would share a huge page with others, and by default glibc too
 * gives every block of the usual size a mapping of its own. */
enum { LEAST_LARGE_MIN = 2 << 20, USUAL_LARGE_MIN = 32 << 20 };

/* What hwloc found, for a whole tree of processes. discovery/handover.h has its format. */
#define HANDOVER_VARIABLE "NODALLOC_TOPOLOGY"

typedef struct machine machine;

typedef struct {
    uint64_t words[MAX_NODES / 64]; /* by the kernel's ids, and laid out as its masks are */
} node_mask;

static inline bool node_mask_has(const node_mask *self, int node)
{
    return (self->words[node / 64] >> (node % 64) & 1) != 0;
}

static inline void node_mask_add(node_mask *self, int node)
{
    self->words[node / 64] |= UINT64_C(1) << (node % 64);
}

/* Nodes as numactl spells them. "all" is an empty list, inverted. */
typedef struct {
    bool given;
    bool inverted; /* "!" */
    bool relative; /* "+": the numbers count the nodes of the cpuset */
    node_mask numbers;
} node_list;

typedef struct {
    arena_unit unit;
    uint32_t count; /* for ARENAS_COUNT: 1 to MAX_ARENAS */
    numa_mode numa;
    node_list nodes;
    bool has_large; /* large blocks have a mode of their own */
    numa_mode large;
    node_list large_nodes;
    size_t large_min;
    bool asks_hwloc;          /* for the caches, unless a seccomp filter might kill for that */
    char *const *environment; /* for HANDOVER_VARIABLE and hwloc's own; may be NULL */
} topology_request;

typedef struct {
    int id;              /* the kernel's */
    bool usable;         /* it has memory, and this process could use it at start-up */
    bool outside_cpuset; /* a wider cpuset would make it usable */
    /* The arenas that serve its CPUs: its own, or those of the nearest node that has some. */
    uint16_t first_arena;
    uint16_t arena_count;
    uint16_t large_home; /* the index of the nearest node that takes large blocks */
} topology_node;

typedef struct {
    uint32_t node_count; /* at least 1 */
    const topology_node *nodes;
    uint32_t arena_count;      /* at least 1; the arenas of one node are adjacent */
    const int32_t *arena_node; /* an index into nodes, or NO_NODE where it spans several */
    /* For each arena, the next in the ring of those on its node that share its L3 cache. NULL if
     * the caches are unknown, or each node has one. */
    const uint16_t *neighbours;
    uint32_t cpu_limit;            /* one more than the highest CPU number that may ever run */
    _Atomic uint16_t *cpu_arena;   /* read it with topology_arena_of_cpu */
    uint32_t cpu_count;            /* CPUs online at start-up */
    placement_policy policy;       /* for the pages of the arenas above */
    placement_policy asked_policy; /* for pages that the program asks for on a named node */
    placement_policy large_policy; /* with PLACE_LARGE, or PLACE_NONE if they go as the others do */
    size_t large_min;              /* the least block that it is for */
    node_list listed, large_listed; /* as in the request */
    const char *findings;           /* what was found, chosen and lost, as whole lines */
    const char *complaints;         /* a line for each list that names nodes in vain */
    const machine *machine;         /* what the layout was computed from */
} topology;

/* Never fails and prints nothing: at worst the result is one node with one arena. It may load
 * libraries, which allocate, so it must not be called from inside malloc. */
const topology *topology_start(const topology_request *request);

/* Chooses an arena for a CPU whose node was unknown at start-up. Async-signal-safe. */
uint32_t topology_adopt_cpu(const topology *self, uint32_t cpu);

static inline uint32_t topology_arena_of_cpu(const topology *self, uint32_t cpu)
{
    if (cpu >= self->cpu_limit)
        return 0;
    uint32_t arena = atomic_load_explicit(&self->cpu_arena[cpu], memory_order_relaxed);
    return arena != NO_ARENA_YET ? arena : topology_adopt_cpu(self, cpu);
}

/* Besides the CPUs' arenas, each node has one for requests that name it, and may have one for large
 * blocks. */
static inline uint32_t topology_all_arenas(const topology *self)
{
    return self->arena_count + self->node_count * (self->large_policy != PLACE_NONE ? 2 : 1);
}

/* The entry of `nodes` that is to get the calling thread's large blocks. */
uint32_t topology_large_home(const topology *self);

/* Writes the arena's CPUs, such as "0-3,8", cut to fit. Returns the length that it needs. */
size_t topology_format_cpus(const topology *self, uint32_t arena, char *buffer, size_t size);

/* The CPU that runs this thread, with the exception that current_cpu.h states. Async-signal-safe,
 * and a single load where rseq is registered. */
uint32_t current_cpu(void);

/* Sets the policy of a new mapping, which holds no data yet. `node` is the kernel's id of the
 * node to try first, or NO_NODE. PLACE_INTERLEAVE ignores it. Keeps errno, takes no lock and
 * allocates nothing. After a refusal the pages go by first touch. */
bool placement_apply(void *start, size_t size, placement_policy policy, int node);

/* As placement_apply, but the next pages that are faulted in can come from one node only: `node`,
 * or when interleaving the one whose turn it is. Returns whether that set a policy, which
 * placement_unpin takes away. */
bool placement_pin(void *start, size_t size, placement_policy how, int node, size_t turn);
void placement_unpin(void *start, size_t size);

/* Whether pages can be asked for on this entry of `nodes`, in the cpuset as it is now. It may call
 * mbind, so it is only for a request that names a node. */
bool placement_is_possible(const topology *self, uint32_t node);
