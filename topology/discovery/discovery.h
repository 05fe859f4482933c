/* Chooses the cheapest source that can tell what a request needs to know of the machine. */
#pragma once

#include "topology/discovery/survey.h"

/* Fills in a survey that has only its two phrases. False if there is no memory. */
bool discover_machine(const topology_request *request, survey *self);
