/* The blocks that the program holds. Nothing here is a step of the schedule. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* For a block that was just handed out. It must be mapped, in the page map, and apart from every
 * other. Its ends are stamped. */
void hold(void *block, size_t size);

/* For a block that is about to go back. All of that must still be so. Returns its size. */
size_t let_go(void *block);

/* Whether the front of a block that was resized still has the stamp of the block at `before`. */
bool has_stamp_of(const void *block, const void *before);

bool holdings_overlap(const void *start, size_t size);

/* Any block that is held, or NULL. */
void *holdings_any(void);

/* The ids of the descriptors of all blocks that were ever held. Returns their number. */
size_t holdings_descriptors(const uint32_t **ids);
