/* The machine's pool of reserved huge pages (hugetlb), for HUGE_PAGES=reserved.
 *
 * Such a page is faulted in before the heap has it, by a system call that fails where a write would
 * get SIGBUS. It then stays until it is unmapped whole: a discarded one might not come back. A map
 * of the address space says which memory is of this kind, and system.c goes by it. Only whoever
 * holds pages changes or asks for their entries, so they need no order of their own. */
#pragma once

#include "arenas/base/atomics.h"
#include "arenas/base/numbers.h"
#include "topology/topology.h"

enum { RESERVED_GRAIN = 2 << 20 }; /* of the map; smaller pages are taken so many at a time */

/* A bit for each grain. NULL until the pool is first asked. */
extern _Atomic(_Atomic uint64_t *) reserved_map __attribute__((visibility("hidden")));

/* The machine's default size, but at least the grain. 0 if it has none that a heap could use. */
size_t reserved_page_bytes(void);

/* Maps pages for a heap of this node, at `hint` if that is vacant. `*size` is whole pages, and is
 * cut to as many as the node has, which may be none. NULL if the whole machine has too few. */
char *reserved_take(void *hint, size_t *size, placement_policy how, int node);

/* How many of these bytes, from the first on, are reserved, or with `is_reserved` false are not. */
size_t reserved_extent(const void *start, size_t size, bool is_reserved);

static inline bool reserved_within(const void *start, size_t size)
{
    return unlikely(relaxed_load(&reserved_map) != NULL) &&
           reserved_extent(start, size, false) != size;
}

/* For before and after an unmapping that fails. The first is false, and changes nothing, unless all
 * of the range is whole reserved pages. */
bool reserved_forget(void *start, size_t size);
void reserved_remember(void *start, size_t size);
