/* A library loaded where the program cannot see it, nor it the program.
 *
 * A program may bring its own hwloc, whose symbols are unversioned, or wrap the C library. So ours
 * goes into a linker namespace with a C library of its own, which has a separate heap, an
 * environment that we choose, thread keys that the program does not use, and no standard error.
 * For start-up only, and one library at a time. */
#pragma once

#include <stdbool.h>

/* False if the library is missing, the program is linked statically or it has no thread keys to
 * spare. private_library_close must follow in any case, on the same thread. */
bool private_library_open(const char *name, char **environment);

/* NULL if the library has no such symbol. */
void *private_library_find(const char *name);

/* Unloads the namespace, and returns what it had allocated to the kernel. */
void private_library_close(void);
