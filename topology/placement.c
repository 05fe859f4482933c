#include "topology/placement.h"

#include <dlfcn.h>
#include <linux/mempolicy.h>

#include "topology/machine.h"
#include "topology/private_library.h"
#include "topology/syscall.h"

typedef struct {
    unsigned long words[MAX_NODES / ID_WORD_BITS];
} node_mask;

typedef long mbind_function(void *start, unsigned long size, int mode, const unsigned long *nodes,
                            unsigned long node_limit, unsigned flags);

static long kernel_mbind(void *start, unsigned long size, int mode, const unsigned long *nodes,
                         unsigned long node_limit, unsigned flags)
{
    return raw_syscall(SYS_mbind, (long)start, (long)size, mode, (long)nodes, (long)node_limit,
                       flags);
}

/* libnuma's sets the errno of its private C library, and not the program's. */
static mbind_function *bind_pages = kernel_mbind;
static node_mask usable_nodes;

static void node_mask_add(node_mask *self, int node)
{
    self->words[node / ID_WORD_BITS] |= 1UL << (node % ID_WORD_BITS);
}

bool placement_apply(void *start, size_t size, placement_policy policy, int node)
{
    /* The kernel reads one bit fewer than it is told. */
    const unsigned long node_limit = MAX_NODES + 1;
    if (policy == PLACE_NONE)
        return true;
    if (policy == PLACE_INTERLEAVE)
        return bind_pages(start, size, MPOL_INTERLEAVE, usable_nodes.words, node_limit, 0) == 0;
    if (node < 0 || node >= MAX_NODES)
        return false;
    node_mask mask = {0};
    node_mask_add(&mask, node);
    int mode = policy == PLACE_BIND ? MPOL_BIND : MPOL_PREFERRED;
    return bind_pages(start, size, mode, mask.words, node_limit, 0) == 0;
}

static const char *reason_to_place_nothing(const topology *self, numa_mode mode,
                                           const inheritance *inherited)
{
    if (mode == NUMA_OFF)
        return "NUMA is off";
    if (!self->machine->is_this_system)
        return "the layout is not this machine's";
    if (machine_usable_nodes(self->machine) == 1)
        return "only one node is usable";
    /* An empty range changes nothing, but a filter refuses it like any other. */
    if (!inherited->known || kernel_mbind(NULL, 0, MPOL_DEFAULT, NULL, 0, 0) != 0)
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
    if (inherited->has_policy && (mode == NUMA_AUTO || mode == NUMA_FIRST_TOUCH || spans_nodes)) {
        *choice = "pages follow the inherited policy\n";
        return PLACE_NONE;
    }
    if (mode == NUMA_FIRST_TOUCH || spans_nodes) {
        *choice = spans_nodes ? "pages go by first touch: the arenas span nodes\n"
                              : "pages go by first touch\n";
        return PLACE_NONE;
    }
    *choice = mode == NUMA_BIND ? "pages are bound to their arena's node\n"
                                : "pages prefer their arena's node\n";
    return mode == NUMA_BIND ? PLACE_BIND : PLACE_PREFER;
}

/* Only mbind is used: libnuma's other functions print, and may exit. */
static void load_libnuma(phrase *findings)
{
    void *library = private_library_open("libnuma.so.1");
    void *function = library != NULL ? dlsym(library, "mbind") : NULL;
    if (function != NULL) {
        *(void **)&bind_pages = function;
        return;
    }
    dlerror();
    phrase_add(findings, "libnuma is missing: nothing is lost, mbind is called directly\n");
}

void placement_start(topology *self, numa_mode mode, const inheritance *inherited, phrase *findings)
{
    const char *reason = reason_to_place_nothing(self, mode, inherited);
    if (reason != NULL) {
        phrase_add(findings, "pages are left to the kernel: ");
        phrase_add(findings, reason);
        phrase_add(findings, "\n");
        return;
    }
    usable_nodes = (node_mask){0};
    for (uint32_t node = 0; node < self->node_count; node++)
        if (self->nodes[node].usable)
            node_mask_add(&usable_nodes, self->nodes[node].id);

    const char *choice = NULL;
    self->policy = choose_policy(self, mode, inherited, &choice);
    phrase_add(findings, choice);
    /* A mere preference could spill outside the nodes that the operator bound the program to. */
    bool stays_bound = inherited->binds && self->policy == PLACE_NONE;
    self->asked_policy = mode == NUMA_BIND || stays_bound ? PLACE_BIND : PLACE_PREFER;

    /* Some versions of libnuma try out policies on the thread that loads them, and would not put
     * every kind of inherited one back. */
    if (self->policy != PLACE_NONE && !inherited->has_policy)
        load_libnuma(findings);
}
