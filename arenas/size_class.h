/* The sizes in which blocks come: steps of 16 bytes to 128, then four per doubling.
 *
 * Classes count from 1. Class 0 stands for a large block, which has a run of pages to itself. A
 * size that is a multiple of a power of two has a class that is one too, so aligned requests need
 * no classes of their own. */
#pragma once

#include "arenas/build.h"
#include "arenas/numbers.h"

typedef uint32_t size_class;

enum {
    /* The grain of the page map and the page heap. */
    UNIT_SHIFT = 14,
    UNIT_BYTES = 1 << UNIT_SHIFT,

    BLOCK_ALIGNMENT = 16,
    LARGE_CLASS = 0,
    LAST_CLASS = EXTENDED ? 60 : 36,
    LARGEST_CLASS_BYTES = EXTENDED ? 1 << 20 : 16 << 10,
    LARGEST_TABLE_BYTES = EXTENDED ? 32 << 10 : 16 << 10,
    CLASS_BITS = 6,
    CLASS_LIMIT = 1 << CLASS_BITS,

    PAPER_SUPERBLOCK_BYTES = 256 << 10,
    MOST_BLOCKS = (EXTENDED ? UNIT_BYTES : PAPER_SUPERBLOCK_BYTES) / BLOCK_ALIGNMENT,
    BATCH_BYTES = 32 << 10,
    MOST_BATCH = 1024,
};

typedef struct {
    uint32_t size;
    uint32_t reciprocal; /* turns a block's offset into its index */
    uint32_t superblock_bytes;
    uint16_t blocks; /* per superblock */
    uint16_t batch;  /* blocks that move between a cache and an arena at once; a power of two */
} class_shape;

extern const class_shape class_shapes[CLASS_LIMIT];
extern const uint8_t class_table[(32 << 10) / BLOCK_ALIGNMENT + 1];

/* For sizes up to LARGEST_TABLE_BYTES. */
static inline size_class class_from_table(size_t size)
{
    return class_table[(size + BLOCK_ALIGNMENT - 1) / BLOCK_ALIGNMENT];
}

static inline size_class class_of_size(size_t size)
{
    if (size <= LARGEST_TABLE_BYTES)
        return class_from_table(size);
    if (size > LARGEST_CLASS_BYTES)
        return LARGE_CLASS;
    /* The top three bits of size - 1 are 4 to 7, and class 9 is the first above 2^7. */
    uint32_t doubling = highest_bit(size - 1);
    return 4 * (doubling - 7) + (uint32_t)((size - 1) >> (doubling - 2)) + 5;
}

static inline uint32_t class_block_index(const class_shape *self, size_t offset)
{
    return (uint32_t)(offset * self->reciprocal >> 32);
}
