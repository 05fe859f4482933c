/* Decides where pages go. placement_apply, in topology.h, carries it out. */
#pragma once

#include "topology/inherited.h"
#include "topology/phrase.h"
#include "topology/topology.h"

/* Sets the two policies of a topology that is otherwise complete. No thread may call
 * placement_apply with either of them before this has returned. */
void placement_start(topology *self, numa_mode mode, const inheritance *inherited,
                     phrase *findings);
