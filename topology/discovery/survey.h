/* What start-up has learned of the machine, and what the options come to on it. */
#pragma once

#include "topology/base/machine.h"
#include "topology/base/phrase.h"
#include "topology/kernel/inherited.h"

typedef struct {
    numa_mode mode;  /* NUMA_AUTO, if its list has no usable node */
    bool is_listed;  /* the option has a list */
    node_mask nodes; /* those of the list, or else all, that may serve */
} numa_choice;

typedef struct {
    machine *machine;      /* at least one node is usable */
    inheritance inherited; /* what was read on the way, which on one node may be nothing */
    numa_choice small, large;
    bool has_large;
    phrase findings, complaints;
} survey;

/* Once the machine is known, decides which of its nodes are usable, and for what. */
void survey_choose_nodes(survey *self, const topology_request *request);
