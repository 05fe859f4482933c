/* The kernel that the counted allocator sees. Its clock moves only when told. And a mapping that is
 * given up is kept for the next of its size, because the baseline would spend most of a run on
 * system calls, which change no count. */
#pragma once

#include <stdint.h>

extern uint64_t kernel_now_ms;
