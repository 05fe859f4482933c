#include "topology/discovery/survey.h"

enum { SHOWN_LIST_BYTES = 48 };

static void apply_cpuset(machine *self, const id_set *allowed)
{
    for (uint32_t node = 0; node < self->node_count; node++) {
        machine_node *entry = &self->nodes[node];
        bool has_memory = entry->usable || entry->memory != 0;
        entry->usable = id_set_has(allowed, (uint32_t)entry->id);
        entry->outside_cpuset = has_memory && !entry->usable;
    }
}

static void keep_bound_nodes(machine *self, const id_set *bound)
{
    bool overlap = false;
    for (uint32_t node = 0; node < self->node_count; node++)
        overlap |= self->nodes[node].usable && id_set_has(bound, (uint32_t)self->nodes[node].id);
    for (uint32_t node = 0; overlap && node < self->node_count; node++) {
        machine_node *entry = &self->nodes[node];
        if (!id_set_has(bound, (uint32_t)entry->id))
            entry->usable = entry->outside_cpuset = false;
    }
}

static void add_list(phrase *out, const id_set *ids)
{
    char list[SHOWN_LIST_BYTES];
    size_t length = id_set_format(ids, list, sizeof list);
    phrase_add(out, list);
    phrase_add(out, length < sizeof list ? "" : "...");
}

/* What a list comes to on one machine. */
typedef struct {
    id_set missing;   /* its numbers that stand for no node */
    id_set usable;    /* the nodes that it could have named */
    bool has_usable;  /* it names one of those */
    node_mask chosen; /* the nodes that it names, and that may serve */
} match;

static void match_list(match *self, const machine *found, const node_list *list)
{
    *self = (match){0};
    node_mask known = {0};
    int rank = 0;
    for (uint32_t index = 0; index < found->node_count; index++) {
        const machine_node *node = &found->nodes[index];
        if (list->relative && !node->usable)
            continue;
        int number = list->relative ? rank++ : node->id;
        node_mask_add(&known, number);
        if (node->usable)
            id_set_add(&self->usable, (uint32_t)node->id);
        bool is_named = !list->given || node_mask_has(&list->numbers, number) != list->inverted;
        self->has_usable |= is_named && node->usable;
        if (is_named && machine_node_may_serve(node))
            node_mask_add(&self->chosen, node->id);
    }
    for (int number = 0; list->given && number < MAX_NODES; number++)
        if (node_mask_has(&list->numbers, number) && !node_mask_has(&known, number))
            id_set_add(&self->missing, (uint32_t)number);
}

static void complain(phrase *out, const char *variable, const node_list *list, const match *found)
{
    phrase_add(out, "nodalloc: ");
    phrase_add(out, variable);
    if (id_set_count(&found->missing) != 0) {
        phrase_add(out, list->relative ? ": there is no node +" : ": there is no node ");
        add_list(out, &found->missing);
    } else {
        phrase_add(out, ": none of its nodes has memory that this process may use");
    }
    phrase_add(out, " (usable nodes: ");
    add_list(out, &found->usable);
    phrase_add(out,
               found->has_usable ? "); using the rest of the list\n" : "); using the default\n");
}

/* False if the list has no usable node. The choice is then NUMA_AUTO. */
static bool choose(survey *self, const char *variable, const node_list *list, numa_choice *choice)
{
    match found;
    match_list(&found, self->machine, list);
    if (list->given && (!found.has_usable || id_set_count(&found.missing) != 0))
        complain(&self->complaints, variable, list, &found);
    bool is_possible = found.has_usable;
    choice->is_listed = list->given && is_possible;
    if (!is_possible) {
        choice->mode = NUMA_AUTO;
        match_list(&found, self->machine, &(node_list){0});
    }
    choice->nodes = found.chosen;
    return is_possible;
}

void survey_choose_nodes(survey *self, const topology_request *request)
{
    machine *found = self->machine;
    if (found->is_this_system && id_set_count(&self->inherited.allowed) != 0)
        apply_cpuset(found, &self->inherited.allowed);
    /* The program runs, so there is memory: the sizes were not told. */
    if (machine_usable_nodes(found) == 0)
        for (uint32_t node = 0; node < found->node_count; node++)
            found->nodes[node].usable = true;

    self->small.mode = request->numa;
    choose(self, "NODALLOC_NUMA", &request->nodes, &self->small);
    self->large.mode = request->large;
    self->has_large = request->has_large &&
                      choose(self, "NODALLOC_NUMA_LARGE", &request->large_nodes, &self->large);

    numa_mode mode = self->small.mode;
    found->by_first_touch =
        found->is_this_system && (mode == NUMA_AUTO || mode == NUMA_FIRST_TOUCH);
    if (self->inherited.binds && found->by_first_touch)
        keep_bound_nodes(found, &self->inherited.bound);
    for (uint32_t index = 0; index < found->node_count; index++) {
        machine_node *node = &found->nodes[index];
        node->left_out = !node_mask_has(&self->small.nodes, node->id);
        node->takes_large = self->has_large ? node_mask_has(&self->large.nodes, node->id)
                                            : machine_node_is_home(node);
    }
}
