/* How a thread learns where it runs. current_cpu, in topology.h, does so.
 *
 * The thread's rseq area tells, or else the vDSO. Before glibc 2.35, aarch64 has neither. The
 * getcpu system call could tell there, but a sandbox may kill for it, so it is made only if an
 * option asks for CPUs or nodes. Otherwise each thread is dealt a CPU number, and keeps it. */
#pragma once

#include "topology/topology.h"

/* Returns whether current_cpu will tell the truth. `cpu_count` numbers are dealt if not. */
bool current_cpu_start(bool may_ask_kernel, uint32_t cpu_count);
