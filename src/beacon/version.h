/* The version in the beacon. The command reads a process, and writes to it, only if its own is the
 * same.
 *
 * Any change to the library may move a record or change what a count means, and nobody can be
 * relied on to declare that. So the version ends with a hash of all the library's sources. */
#pragma once

#if __has_include("source_hash.h")
#include "source_hash.h"
#else /* a build without CMake, which makes no command */
#define NODALLOC_SOURCE_HASH "unknown"
#endif

#define BEACON_VERSION NODALLOC_VERSION "+" NODALLOC_SOURCE_HASH

/* What the one release that had no hash put there. */
#define BEACON_UNHASHED_VERSION "0.1.0"
