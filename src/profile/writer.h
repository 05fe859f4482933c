/* Writes this process's profile, with the names of its functions, so that it can be read anywhere.
 * It calls neither malloc nor stdio, and other threads may go on sampling. */
#pragma once

#include <stddef.h>

/* It works in `room` if that is large enough, and otherwise maps what it needs. `room` may be NULL.
 * Returns 0 or an errno value. */
int profile_write(int fd, void *room, size_t room_bytes);
