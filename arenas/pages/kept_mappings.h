/* The mappings of freed blocks that a page heap keeps for later ones. They stay committed.
 *
 * A slot is one word that says all of its mapping, so ABA is harmless. Whoever clears it holds the
 * pages. A mapping may be cut, and neighbours join again. Updates acquire and release, because
 * pages change hands. */
#pragma once

#include "arenas/pages/region.h"

enum { KEPT_SLOTS = 128 }; /* 4 GiB or more, for the blocks that a page heap cannot serve */

typedef struct {
    _Atomic int64_t bytes;
    _Atomic uint32_t end; /* no slot from here on was ever used */
    struct {
        _Atomic uint64_t extent; /* first page:36 | pages:28, or 0 */
        _Atomic uint64_t freed_at;
    } slots[KEPT_SLOTS];
} kept_mappings;

static inline size_t kept_mappings_bytes(kept_mappings *self)
{
    int64_t bytes = relaxed_load(&self->bytes);
    return bytes > 0 ? (size_t)bytes : 0;
}

/* `run` grows by any neighbours. If there is no place for it, this returns false, and all of it is
 * the caller's. */
bool kept_mappings_put(kept_mappings *self, page_run *run, uint64_t freed_at);

/* Each takes a whole mapping, or returns an empty run, and says when it was freed:
 * the shortest that has `size` bytes, or else the longest; one that starts at `start`; and the
 * oldest of those that were freed by `latest`. */
page_run kept_mappings_take_fit(kept_mappings *self, size_t size, uint64_t *freed_at);
page_run kept_mappings_take_at(kept_mappings *self, const char *start, uint64_t *freed_at);
page_run kept_mappings_take_oldest(kept_mappings *self, uint64_t latest, uint64_t *freed_at);

bool kept_mappings_contain(kept_mappings *self, const void *address);
