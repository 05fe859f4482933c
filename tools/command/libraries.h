/* Finding allocators, and preloading them. Every path returned is absolute. */
#pragma once

#include "tools/command/words.h"

/* Where the loader splits LD_PRELOAD and LD_LIBRARY_PATH. Neither has a way to escape them. */
#define PRELOAD_SEPARATORS " :"
#define FOLDER_SEPARATORS ":;"

#define LIBRARY_EXTENDED "libnodalloc.so"
#define LIBRARY_BASELINE "libnodalloc-baseline.so"
#define LIBRARY_PROBE "libnodalloc-probe.so"

/* One of the above, from this command's build folder or prefix. Ends the process if it is lost. */
const char *library_own(const char *name);

/* Another allocator, by its name or path. A usage error of this flag if there is none. */
const char *library_peer(const char *flag, const char *name_or_path);

/* The assignments, NAME=VALUE, that put `library` ahead of what is preloaded already. Any nodalloc
 * there is dropped, since two would both report. With NULL, that is all that they do. */
string_list library_preload(const char *library);
