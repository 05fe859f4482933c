/* Why the kernel does not let the command trace a process, and what would help. */
#pragma once

/* Part of a line. It is the same for every process. */
const char *permission_advice(void);
