/* Blocks that another allocator made: code bound straight to the C library returns them, and a
 * program that loads us late already holds them.
 *
 * They go to a library that knows them for its own, to the allocator that nodalloc stands aside
 * for, or to the next definition in link order. So these calls may lock. Where there is none, as
 * in a static link, the pointer cannot be a block at all and the program is stopped. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Keeps errno. */
void foreign_free(void *block);

/* These two take a secret block as well, which has no route either. */
void *foreign_realloc(void *block, size_t size);
size_t foreign_usable_size(void *block);

/* Call this before the C library's symbols are redirected, after which no lookup finds these. */
void foreign_keep_c_library(void *its_free, void *its_realloc, void *its_usable_size);

/* Whether a function lies outside the file that this allocator was linked into. */
bool foreign_code(const void *function);

/* What the loader bound a name to. The compiler could assume that it means our own definition. */
#define BOUND(name)                                   \
    __extension__({                                   \
        __typeof__(name) *volatile bound_to = (name); \
        bound_to;                                     \
    })
