/* Which pages of a superblock hold only free blocks. It reads nothing but its arguments, so it
 * serves for a copy of another process's descriptor too. */
#pragma once

#include "arenas/base/system.h"
#include "arenas/blocks/descriptor.h"

/* A bit for each 4 KiB of a superblock. */
typedef uint64_t page_bits;

static inline uint32_t count_bits(uint64_t bits)
{
    return (uint32_t)__builtin_popcountll(bits);
}

static inline size_t bytes_in(page_bits pages)
{
    return (size_t)count_bits(pages) * SMALLEST_PAGE;
}

/* The whole system pages that only the blocks of `groups` lie in. */
page_bits covered_pages(const class_shape *shape, uintptr_t start, const uint64_t *groups);

/* The bytes of such pages that have not been purged, if `anchor` is at least half free. Nothing
 * need be held: the superblock, whose pages begin at `start`, may be anything by now. */
size_t unpurged_free_bytes(descriptor *superblock, uint32_t anchor, uintptr_t start);
