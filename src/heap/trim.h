/* Gives back all that can be, at once: for a program that asks, or when memory is refused. */
#pragma once

#include "src/cache/cache.h"

/* Empties the caller's cache, if it has one, every parked cache and every batch store. */
void trim_drain(cache *own);

/* The same, and purges all free pages. Returns the bytes given back. */
size_t trim_all(cache *own);

/* As trim_all, but `pad` bytes stay. It costs little if little has been freed since the last. */
size_t trim_to(cache *own, size_t pad);

/* Whether more than `slack` bytes have been freed since the last trim, outside threads' caches.
 * With no slack, whether any are idle. */
bool trim_would_gain(size_t slack);
