/* The allocator's clock stands still until a test moves it. */
#pragma once

#include <stdint.h>

void advance_clock(uint64_t milliseconds);
