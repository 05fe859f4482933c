/* The names in profiles, each kept once and never freed. Two are the same only if their addresses
 * are, and comparing them costs nothing however long they are. */
#pragma once

#include <stddef.h>

/* The one copy of these bytes, with a terminator. */
const char *interned(const char *bytes, size_t count);

size_t interned_count(void);

/* An interned name's place in the order of strcmp, from 0. It holds until another is added. */
size_t interned_rank(const char *name);

static inline int compare_names(const char *a, const char *b)
{
    return a == b ? 0 : interned_rank(a) < interned_rank(b) ? -1 : 1;
}
