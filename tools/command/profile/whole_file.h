/* Reads a saved profile into memory, plain or compressed. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { MOST_PROFILE_MIB = 512 }; /* several times what a full table comes to */

/* Returns what is to be freed, or NULL if it is plainly no profile or its compression is damaged.
 * A file that cannot be read or is too large ends the command with a line. */
uint8_t *whole_file_read(const char *path, size_t *size);
