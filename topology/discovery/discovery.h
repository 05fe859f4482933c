/* Chooses the cheapest source that can tell what a request needs to know of the machine. */
#pragma once

#include "topology/base/machine.h"
#include "topology/base/phrase.h"
#include "topology/kernel/inherited.h"

/* At least one node of the result is usable. NULL if there is no memory. `inherited` gets what was
 * read on the way, which on one node may be nothing. */
machine *discover_machine(const topology_request *request, inheritance *inherited,
                          phrase *findings);
