/* The functions that the kernel maps into every process, and that answer without a system call. */
#pragma once

#include <stdint.h>

/* The function's address, or 0 if there is none. Keeps errno, and unlike dlsym allocates nothing.
 */
uintptr_t vdso_find(const char *name);
