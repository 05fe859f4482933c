#include "topology/placement/placement.h"

#include <errno.h>
#include <linux/mempolicy.h>

#include "topology/base/machine.h"
#include "topology/base/table.h"

enum { ADVICE_POPULATE_WRITE = 23, ADVICE_DONTNEED_LOCKED = 24 }; /* of Linux 5.18 */

typedef struct {
    unsigned long words[MAX_NODES / ID_WORD_BITS];
} node_mask;

static node_mask serving_nodes;

static void node_mask_add(node_mask *self, int node)
{
    self->words[node / ID_WORD_BITS] |= 1UL << (node % ID_WORD_BITS);
}

static long bind_pages(void *start, size_t size, int mode, const node_mask *nodes, long flags)
{
    /* The kernel reads one bit fewer than it is told. */
    return raw_syscall(SYS_mbind, (long)start, (long)size, mode, (long)nodes, MAX_NODES + 1, flags);
}

/* Under mlockall a new mapping is resident already, on the caller's node. Asking for a move stalls
 * every CPU, so it is done only when the kernel has found such pages. */
static long bind_to_node(void *start, size_t size, int mode, int node)
{
    if (node < 0 || node >= MAX_NODES)
        return -EINVAL;
    node_mask mask = {0};
    node_mask_add(&mask, node);
    long result = bind_pages(start, size, mode, &mask, MPOL_MF_STRICT);
    return result == -EIO ? bind_pages(start, size, mode, &mask, MPOL_MF_MOVE) : result;
}

/* A move would leave pages that lie on any of the nodes, so these are faulted in again. The first
 * call names no node, and so fails for any resident page. */
static long interleave(void *start, size_t size)
{
    bool resident = bind_pages(start, size, MPOL_PREFERRED, NULL, MPOL_MF_STRICT) == -EIO;
    long result = bind_pages(start, size, MPOL_INTERLEAVE | MPOL_F_STATIC_NODES, &serving_nodes, 0);
    if (result == 0 && resident &&
        raw_syscall(SYS_madvise, (long)start, (long)size, ADVICE_DONTNEED_LOCKED, 0, 0, 0) == 0)
        raw_syscall(SYS_madvise, (long)start, (long)size, ADVICE_POPULATE_WRITE, 0, 0, 0);
    return result;
}

/* Unless its nodes are static, a change of the cpuset renumbers those of a binding or an
 * interleaving: a range that was bound to the only allowed node would be bound to the first. */
bool placement_apply(void *start, size_t size, placement_policy policy, int node)
{
    if (policy == PLACE_NONE)
        return true;
    if (policy == PLACE_INTERLEAVE)
        return interleave(start, size) == 0;
    int mode = policy == PLACE_BIND ? MPOL_BIND | MPOL_F_STATIC_NODES : MPOL_PREFERRED;
    return bind_to_node(start, size, mode, node) == 0;
}

bool placement_is_possible(const topology *self, uint32_t node)
{
    const topology_node *entry = &self->nodes[node];
    bool cpuset_decides =
        self->asked_policy != PLACE_NONE && (entry->usable || entry->outside_cpuset);
    void *trial = cpuset_decides ? table_map(1) : NULL;
    if (trial == NULL)
        return entry->usable;
    long result = bind_to_node(trial, 1, MPOL_PREFERRED, entry->id);
    table_unmap(trial, 1);
    /* Any other error is a filter's, and says nothing of the node. */
    return result == 0 || (result != -EINVAL && entry->usable);
}

static bool sets_policies(numa_mode mode)
{
    return mode == NUMA_PREFER || mode == NUMA_BIND || mode == NUMA_INTERLEAVE;
}

static const char *reason_to_place_nothing(const topology *self, numa_mode mode)
{
    if (mode == NUMA_OFF)
        return "NUMA is off";
    if (!self->machine->is_this_system)
        return "the layout is not this machine's";
    if (machine_serving_nodes(self->machine) == 1)
        return "only one node is usable";
    /* An empty range changes nothing, but a filter refuses it like any other. */
    if (sets_policies(mode) && bind_pages(NULL, 0, MPOL_DEFAULT, NULL, 0) != 0)
        return "the kernel refuses the policy calls";
    return NULL;
}

static placement_policy choose_policy(const topology *self, numa_mode mode,
                                      const inheritance *inherited, const char **choice)
{
    if (mode == NUMA_INTERLEAVE) {
        *choice = "pages are interleaved over the usable nodes\n";
        return PLACE_INTERLEAVE;
    }
    bool spans_nodes = self->arena_node[0] == NO_NODE;
    if (inherited->has_policy && (!sets_policies(mode) || spans_nodes)) {
        *choice = "pages follow the inherited policy\n";
        return PLACE_NONE;
    }
    if (!sets_policies(mode) || spans_nodes) {
        *choice = spans_nodes ? "pages go by first touch: the arenas span nodes\n"
                              : "pages go by first touch\n";
        return PLACE_NONE;
    }
    *choice = mode == NUMA_BIND ? "pages are bound to their arena's node\n"
                                : "pages prefer their arena's node\n";
    return mode == NUMA_BIND ? PLACE_BIND : PLACE_PREFER;
}

void placement_start(topology *self, numa_mode mode, const inheritance *inherited, phrase *findings)
{
    const char *reason = reason_to_place_nothing(self, mode);
    if (reason != NULL) {
        phrase_add(findings, "pages are left to the kernel: ");
        phrase_add(findings, reason);
        phrase_add(findings, "\n");
        return;
    }
    serving_nodes = (node_mask){0};
    for (uint32_t node = 0; node < self->node_count; node++)
        if (machine_node_may_serve(&self->machine->nodes[node]))
            node_mask_add(&serving_nodes, self->nodes[node].id);

    const char *choice = NULL;
    self->policy = choose_policy(self, mode, inherited, &choice);
    phrase_add(findings, choice);
    /* A mere preference could spill outside the nodes that the operator bound the program to. */
    bool stays_bound = inherited->binds && self->policy == PLACE_NONE;
    self->asked_policy = mode == NUMA_BIND || stays_bound ? PLACE_BIND : PLACE_PREFER;
}
