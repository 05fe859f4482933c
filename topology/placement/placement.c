#include "topology/placement/placement.h"

#include <errno.h>
#include <linux/mempolicy.h>

#include "topology/base/machine.h"
#include "topology/base/syscall.h"
#include "topology/base/table.h"

enum { ADVICE_POPULATE_WRITE = 23, ADVICE_DONTNEED_LOCKED = 24 }; /* of Linux 5.18 */

/* Of Linux 5.17. The call has this number on every architecture. */
enum { POLICY_PREFERRED_MANY = 5, CALL_SET_HOME_NODE = 450 };

static numa_choice for_small, for_large;

/* Whether a policy of several nodes can be told which to try first. */
static bool has_home_nodes;

/* Whether a heap that has no policy may be pinned: there is a choice of nodes, and it is ours. */
static bool pins_by_default;

static long set_home_node(void *start, size_t size, int node)
{
    return raw_syscall(CALL_SET_HOME_NODE, (long)start, (long)size, node, 0, 0, 0);
}

static long bind_pages(void *start, size_t size, int mode, const node_mask *nodes, long flags)
{
    /* The kernel reads one bit fewer than it is told. */
    return raw_syscall(SYS_mbind, (long)start, (long)size, mode, (long)nodes, MAX_NODES + 1, flags);
}

/* Under mlockall a new mapping is resident already, on the caller's node. Asking for a move stalls
 * every CPU, so it is done only when the kernel has found such pages. */
static long bind_or_move(void *start, size_t size, int mode, const node_mask *nodes)
{
    long result = bind_pages(start, size, mode, nodes, MPOL_MF_STRICT);
    return result == -EIO ? bind_pages(start, size, mode, nodes, MPOL_MF_MOVE) : result;
}

static long bind_to_node(void *start, size_t size, int mode, int node)
{
    if (node < 0 || node >= MAX_NODES)
        return -EINVAL;
    node_mask mask = {0};
    node_mask_add(&mask, node);
    return bind_or_move(start, size, mode, &mask);
}

static bool has_several(const node_mask *nodes)
{
    int count = 0;
    for (size_t i = 0; i < sizeof nodes->words / sizeof *nodes->words; i++)
        count += (nodes->words[i] != 0) + ((nodes->words[i] & (nodes->words[i] - 1)) != 0);
    return count > 1;
}

/* Pages come from `node`, and when that is full from the nearest of the others. Without home nodes,
 * a binding tries the writer's node first, and a preference can only be for one node. */
static long bind_to_list(void *start, size_t size, int mode, const node_mask *nodes, int node)
{
    bool sets_home = has_home_nodes && has_several(nodes);
    if (mode == MPOL_PREFERRED && !sets_home && node != NO_NODE)
        return bind_to_node(start, size, mode, node);
    if (mode == MPOL_PREFERRED && sets_home)
        mode = POLICY_PREFERRED_MANY;
    long result = bind_or_move(start, size, mode, nodes);
    if (result == 0 && sets_home && node != NO_NODE)
        set_home_node(start, size, node);
    return result;
}

/* A move would leave pages that lie on any of the nodes, so these are faulted in again. The first
 * call names no node, and so fails for any resident page. */
static long interleave(void *start, size_t size, const node_mask *nodes)
{
    bool resident = bind_pages(start, size, MPOL_PREFERRED, NULL, MPOL_MF_STRICT) == -EIO;
    long result = bind_pages(start, size, MPOL_INTERLEAVE | MPOL_F_STATIC_NODES, nodes, 0);
    if (result == 0 && resident &&
        raw_syscall(SYS_madvise, (long)start, (long)size, ADVICE_DONTNEED_LOCKED, 0, 0, 0) == 0)
        raw_syscall(SYS_madvise, (long)start, (long)size, ADVICE_POPULATE_WRITE, 0, 0, 0);
    return result;
}

/* Unless its nodes are static, a change of the cpuset renumbers those of a binding or an
 * interleaving: a range that was bound to the only allowed node would be bound to the first. */
bool placement_apply(void *start, size_t size, placement_policy policy, int node)
{
    placement_policy kind = placement_kind(policy);
    const numa_choice *choice = (policy & PLACE_LARGE) != 0 ? &for_large : &for_small;
    if (kind == PLACE_NONE)
        return true;
    if (kind == PLACE_INTERLEAVE)
        return interleave(start, size, &choice->nodes) == 0;
    int mode = kind == PLACE_BIND ? MPOL_BIND | MPOL_F_STATIC_NODES : MPOL_PREFERRED;
    if (choice->is_listed && (policy & PLACE_ONE_NODE) == 0)
        return bind_to_list(start, size, mode, &choice->nodes, node) == 0;
    return bind_to_node(start, size, mode, node) == 0;
}

static int node_in_turn(const node_mask *nodes, size_t turn)
{
    size_t count = 0;
    for (int node = 0; node < MAX_NODES; node++)
        count += node_mask_has(nodes, node);
    turn %= count != 0 ? count : 1;
    for (int node = 0; node < MAX_NODES; node++)
        if (node_mask_has(nodes, node) && turn-- == 0)
            return node;
    return NO_NODE;
}

bool placement_pin(void *start, size_t size, placement_policy how, int node, size_t turn)
{
    placement_policy kind = placement_kind(how);
    const numa_choice *choice = (how & PLACE_LARGE) != 0 ? &for_large : &for_small;
    if (kind == PLACE_NONE && !pins_by_default)
        return false;
    if (kind == PLACE_INTERLEAVE || (node == NO_NODE && kind != PLACE_NONE))
        node = node_in_turn(&choice->nodes, turn);
    if (node == NO_NODE)
        return false;
    node_mask mask = {0};
    node_mask_add(&mask, node);
    return bind_pages(start, size, MPOL_BIND, &mask, 0) == 0;
}

void placement_unpin(void *start, size_t size)
{
    bind_pages(start, size, MPOL_DEFAULT, NULL, 0);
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
    table_free(trial, 1);
    /* Any other error is a filter's, and says nothing of the node. */
    return result == 0 || (result != -EINVAL && entry->usable);
}

static bool sets_policies(numa_mode mode)
{
    return mode == NUMA_PREFER || mode == NUMA_BIND || mode == NUMA_INTERLEAVE;
}

static const char *reason_to_place_nothing(const machine *found, const numa_choice *choice)
{
    if (choice->mode == NUMA_OFF)
        return "NUMA is off";
    if (!found->is_this_system)
        return "the layout is not this machine's";
    /* A mode that sets policies may use the nodes that an inherited binding has ruled out. */
    bool has_choice =
        sets_policies(choice->mode) && (choice->is_listed || has_several(&choice->nodes));
    if (found->node_count == 1 || (machine_serving_nodes(found) == 1 && !has_choice))
        return "only one node is usable";
    /* An empty range changes nothing, but a filter refuses it like any other. */
    if (sets_policies(choice->mode) && bind_pages(NULL, 0, MPOL_DEFAULT, NULL, 0) != 0)
        return "the kernel refuses the policy calls";
    return NULL;
}

static placement_policy choose_policy(const survey *found, const numa_choice *choice,
                                      bool spans_nodes, const char **outcome)
{
    if (choice->mode == NUMA_INTERLEAVE) {
        *outcome = choice->is_listed ? " are interleaved over the listed nodes\n"
                                     : " are interleaved over the usable nodes\n";
        return PLACE_INTERLEAVE;
    }
    if (!sets_policies(choice->mode) || (spans_nodes && !choice->is_listed)) {
        *outcome = found->inherited.has_policy ? " follow the inherited policy\n"
                   : spans_nodes               ? " go by first touch: the arenas span nodes\n"
                                               : " go by first touch\n";
        return PLACE_NONE;
    }
    if (choice->mode == NUMA_BIND) {
        *outcome = choice->is_listed ? " are bound to the listed nodes\n"
                                     : " are bound to their arena's node\n";
        return PLACE_BIND;
    }
    *outcome = choice->is_listed ? " prefer the nearest of the listed nodes\n"
                                 : " prefer their arena's node\n";
    return PLACE_PREFER;
}

/* Says what becomes of `pages`. False if none can be placed. */
static bool decide(survey *found, const numa_choice *choice, const char *pages, bool spans_nodes,
                   placement_policy *policy)
{
    const char *reason = reason_to_place_nothing(found->machine, choice);
    phrase_add(&found->findings, pages);
    if (reason != NULL) {
        phrase_add(&found->findings, " are left to the kernel: ");
        phrase_add(&found->findings, reason);
        phrase_add(&found->findings, "\n");
        return false;
    }
    const char *outcome = NULL;
    *policy = choose_policy(found, choice, spans_nodes, &outcome);
    phrase_add(&found->findings, outcome);
    /* A filter that lets mbind pass may not know the newer call, and kill for it. */
    if (*policy != PLACE_INTERLEAVE && choice->is_listed && found->inherited.unfiltered)
        has_home_nodes = set_home_node(NULL, 0, found->machine->nodes[0].id) == 0;
    return true;
}

void placement_start(topology *self, survey *found)
{
    if (decide(found, &found->small, "pages", self->arena_node[0] == NO_NODE, &self->policy)) {
        for_small = found->small;
        pins_by_default = !found->inherited.has_policy;
        /* A mere preference could spill outside the nodes that the operator bound the program to.
         */
        bool stays_bound = found->inherited.binds && self->policy == PLACE_NONE;
        self->asked_policy = for_small.mode == NUMA_BIND || stays_bound ? PLACE_BIND : PLACE_PREFER;
        if (for_small.is_listed)
            self->asked_policy |= PLACE_ONE_NODE;
    }
    if (found->has_large &&
        decide(found, &found->large, "large blocks", false, &self->large_policy)) {
        for_large = found->large;
        self->large_policy |= PLACE_LARGE;
    }
}
