/* Libraries loaded where the program cannot see them, nor they the program.
 *
 * A program may bring its own hwloc, whose symbols are unversioned, or wrap the C library. So ours
 * go into a linker namespace with a C library of its own, which has a separate heap, an
 * environment that we choose and no standard error. For start-up only. */
#pragma once

/* NULL if the library is missing, or the program is linked statically. */
void *private_library_open(const char *name);

/* What the libraries get from getenv. NULL stands for an empty environment. */
void private_library_set_environment(char **environment);

/* Returns what the libraries have freed to the kernel, and unloads the namespace unless one of
 * them is still open. */
void private_library_finish(void);
