/* What is known of one superblock or large block. Descriptors are reused and never unmapped.
 *
 * The thread that creates a superblock writes the plain members, and they hold until the descriptor
 * is retired. A thread may read them while it holds one of the blocks, or has popped the descriptor
 * from a stack. */
#pragma once

#include "arenas/misuse.h"
#include "arenas/region.h"
#include "arenas/tagged_stack.h"
#include "topology/topology.h"

typedef struct arena arena;

typedef struct {
    stack_entry entry;
    _Atomic uint64_t anchor; /* a superblock's; superblock.c has its layout */
    _Atomic(arena *) home;   /* changes when a sibling adopts the superblock */
    page_run pages;
    size_class class;
} descriptor;

_Static_assert(sizeof(descriptor) <= CACHE_LINE, "a descriptor is one line of metadata");

/* NULL if there is no memory. */
descriptor *descriptor_create(arena *home);
void descriptor_retire(arena *home, descriptor *self);

static inline arena *descriptor_home(descriptor *self)
{
    /* Acquire: pairs with an adoption. */
    return shared_load(&self->home, acquire);
}

/* For a block that has waited in a cache. If it was there twice, its superblock may be gone. */
static inline descriptor *descriptor_of_live(const void *block)
{
    uint32_t id = page_map_descriptor(block);
    if (unlikely(id == 0))
        misuse("double free", block);
    return metadata_at(id);
}

/* For an address that has a route. */
static inline descriptor *descriptor_of(const void *block)
{
    return metadata_at(page_map_descriptor(block));
}
