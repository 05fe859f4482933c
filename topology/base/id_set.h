/* A set of CPU or node numbers, laid out as the kernel's masks are. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "topology/base/phrase.h"

enum { ID_LIMIT = 8192, ID_WORD_BITS = 64 }; /* the most CPUs that Linux can be built for */

typedef struct {
    unsigned long words[ID_LIMIT / ID_WORD_BITS];
} id_set;

static inline bool id_set_has(const id_set *self, uint32_t id)
{
    return id < ID_LIMIT && (self->words[id / ID_WORD_BITS] >> (id % ID_WORD_BITS) & 1) != 0;
}

static inline void id_set_add(id_set *self, uint32_t id)
{
    if (id < ID_LIMIT)
        self->words[id / ID_WORD_BITS] |= 1UL << (id % ID_WORD_BITS);
}

uint32_t id_set_count(const id_set *self);

/* One more than the highest member; 0 for an empty set. */
uint32_t id_set_limit(const id_set *self);

/* Reads the kernel's notation, such as "0-3,8\n". A malformed list gives false and an empty set. */
bool id_set_parse(id_set *self, const char *list);

/* Reads that notation where it is a part of a text, and moves the cursor past it. */
bool id_set_read(id_set *self, const char **cursor);

/* Writes that notation, cut to fit. Returns the length that it needs. */
size_t id_set_format(const id_set *self, char *buffer, size_t size);
void id_set_write(const id_set *self, phrase *out);
