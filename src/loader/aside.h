/* Standing aside: nodalloc passes malloc and its kin on, and so stays out of the process's heap.
 *
 * It does so for a memory checker, which must see every block. And it does so for an allocator that
 * would have been the process's malloc and has a call that nodalloc does not serve, because that
 * call may be given any block of malloc's. The first allocation decides, since a constructor would
 * come too late. The fast paths stay off, so only the slow ones need to ask. */
#pragma once

#include "src/loader/other_allocators.h"
#include "src/options/settings.h"

bool aside_decide(void);

static inline bool aside_is_on(void)
{
    return unlikely(relaxed_load(&features) & MAY_STAND_ASIDE) && aside_decide();
}

/* The checker that nodalloc stands aside for, or NULL. Its free may know only its own blocks. */
const char *aside_checker(void);

/* For a block that does not come by malloc, which heaptrack would miss. Returns the block. */
void *aside_show_to_tracker(void *block, size_t size);

/* Why nodalloc stands aside, as a clause. Empty if it does not. It lies within one page. */
enum { ASIDE_REASON_BYTES = 256 };
extern char aside_reason[ASIDE_REASON_BYTES] __attribute__((visibility("hidden")));

/* `nodalloc run` sets this to its process id, so that its program says why and no descendant does.
 */
#define ASIDE_RUN_VARIABLE "_NODALLOC_RUN"

/* Stands aside from now on for the allocator that would have been the process's malloc. Blocks that
 * nodalloc has made stay its own. Returns false if that allocator is only the C library's. */
bool aside_begin_late(const char *reason);

/* The other allocator's functions, for while nodalloc stands aside. `alignment` may be 0. */
void *aside_allocate(size_t size, size_t alignment, bool zeroed);
void *aside_function(block_call which);

/* Whether the process's free belongs to a file ahead of ours that has no free_sized to match. */
bool aside_from_sized_frees(void);
