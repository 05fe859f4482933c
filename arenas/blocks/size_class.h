/* The sizes in which blocks come: steps of 16 bytes to 128, then four per doubling, and eight from
 * 1 KiB on, so that none wastes more than an eighth. From 256 KiB on each has a unit more, so that
 * a round size leaves room for staggering.
 *
 * Classes count from 1. Class 0 stands for a large block, which has a run of pages to itself. A
 * size that is a multiple of a power of two has a class that is one too, so aligned requests need
 * no classes of their own. */
#pragma once

#include "arenas/base/build.h"
#include "arenas/pages/page_map.h"

enum {
    BLOCK_ALIGNMENT = 16, /* of max_align_t */
    LARGE_CLASS = 0,
    PAPER_SUPERBLOCK_BYTES = 256 << 10, /* sixteen blocks of the paper's largest class */
    BATCH_BYTES = 32 << 10, /* worth a trip to the arena, and still fits the CPU's first cache */
    MOST_BATCH = 1024,      /* BATCH_BYTES of the second class; the array is then 8 KiB */
};

#if defined(NODALLOC_BASELINE)
/* The paper's classes end at 16 KiB. Its superblocks have one size, and list their free blocks. */
#define SUPERBLOCK_BYTES(units) PAPER_SUPERBLOCK_BYTES
enum {
    LAST_CLASS = 36,
    LARGEST_CLASS_BYTES = 16 << 10,
    LARGEST_PLAIN_BYTES = LARGEST_CLASS_BYTES,
    STAGGERS = false,
    GROUP_MAP_BYTES = 0,
};
#else
#define SUPERBLOCK_BYTES(units) (UNIT_BYTES * (units))
enum {
    LAST_CLASS = 106,
    LARGEST_CLASS_BYTES = (1 << 20) + UNIT_BYTES, /* a cache of the default size holds only a few */
    LARGEST_PLAIN_BYTES = 3584,                   /* the classes from a page on are staggered */
    STAGGERS = true,
    GROUP_MAP_BYTES = sizeof(uint64_t), /* in a descriptor, for each 64 blocks */
};
#endif

enum {
    MOST_BLOCKS = SUPERBLOCK_BYTES(1) / BLOCK_ALIGNMENT,
    COARSE_STEP = 256,  /* every staggered class is a multiple */
    MOST_CLASSES = 106, /* of either build */
};

typedef struct {
    uint32_t size;
    uint32_t reciprocal; /* turns a block's offset into its index */
    uint32_t superblock_bytes;
    uint16_t blocks; /* per superblock */
    uint16_t batch;  /* blocks that move between a cache and an arena at once; a power of two */
    uint32_t stagger_mask; /* the low bits that every block's origin has clear, or 0 if plain */
} class_shape;

extern const class_shape class_shapes[CLASS_LIMIT];
extern const uint8_t class_table[LARGEST_PLAIN_BYTES + 1];
extern const uint8_t coarse_class_table[((1 << 20) + UNIT_BYTES) / COARSE_STEP + 1];

/* For sizes up to LARGEST_PLAIN_BYTES. */
static inline size_class class_from_table(size_t size)
{
    return class_table[size];
}

/* For the sizes above those, up to the last class. */
static inline size_class class_from_coarse_table(size_t size)
{
    return coarse_class_table[(size + COARSE_STEP - 1) / COARSE_STEP];
}

static inline size_class class_of_size(size_t size)
{
    if (size <= LARGEST_PLAIN_BYTES)
        return class_from_table(size);
    return size <= LARGEST_CLASS_BYTES ? class_from_coarse_table(size) : LARGE_CLASS;
}

static inline uint32_t class_block_index(const class_shape *self, size_t offset)
{
    return (uint32_t)(offset * self->reciprocal >> 32);
}
