#include "src/heap/deferred.h"

_Atomic(void *) deferred_blocks;

void deferred_add(void *block, size_t size)
{
    if (size >= MIB)
        this_thread.reentries += LARGE_REENTRY;
    void *first = relaxed_load(&deferred_blocks);
    do
        *(void **)block = first;
    /* The list is only ever taken whole, so ABA is harmless. */
    while (!shared_cas(&deferred_blocks, &first, block, release, relaxed));
}
