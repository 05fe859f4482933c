/* Decides where pages go. placement_apply, in topology.h, carries it out.
 *
 * By default no policy is set. Each node's page heap is used by that node's threads, so first touch
 * places it. That needs no system call, follows a cpuset as it changes, and leaves the kernel's
 * balancing on, which passes over any range that has a policy. */
#pragma once

#include "topology/discovery/survey.h"

/* Sets the policies of a topology that is otherwise complete. No thread may call placement_apply
 * with one of them before this has returned. */
void placement_start(topology *self, survey *found);
