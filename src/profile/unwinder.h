/* Walks the calling thread's stack by the tables that exceptions use, so it needs no frame
 * pointers. It stops at code that has no tables, such as a JIT compiler's.
 *
 * The compiler's unwinder would not do. It trusts the stack, and above a coroutine's first frame
 * there may be anything. It also locks, and its caller may be inside the loader or under any lock.
 * This one checks each address before it reads there, and allocates nothing. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* `address` lies inside the call. Returning false ends the walk. */
typedef bool frame_visitor(void *context, uintptr_t address, uintptr_t function);

/* From the allocator's caller outwards. Junk may lead in a circle, so `visit` must set a limit. */
void unwinder_walk(frame_visitor *visit, void *context);
