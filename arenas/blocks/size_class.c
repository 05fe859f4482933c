#include "arenas/blocks/size_class.h"

/* The largest power of two of blocks that fits BATCH_BYTES, from 1 to MOST_BATCH. */
#define BATCH(size) (1 << (31 - __builtin_clz(BATCH_BYTES / ((size) < 32 ? 32 : (size)) | 1)))
_Static_assert(BATCH_BYTES / 32 == MOST_BATCH, "BATCH spells this out");

#define STAGGER_MASK(size) \
    ((size) > LARGEST_PLAIN_BYTES && STAGGERS ? ((size)-1) & ~(size) & (SMALLEST_PAGE - 1) : 0)

#define SHAPE(size, units)                                                    \
    {                                                                         \
        (size), UINT32_MAX / (size) + 1, SUPERBLOCK_BYTES(units),             \
            SUPERBLOCK_BYTES(units) / (size), BATCH(size), STAGGER_MASK(size) \
    }

/* Each list has the classes in order, as CLASS(the size below, size, units of its superblock). A
 * superblock is as small as wastes under 3%, because one live block pins a whole one. */
/* clang-format off */
#define FOUR(CLASS, base) \
    CLASS(base, (base) / 4 * 5, 1) CLASS((base) / 4 * 5, (base) / 4 * 6, 1) \
    CLASS((base) / 4 * 6, (base) / 4 * 7, 1) CLASS((base) / 4 * 7, (base) * 2, 1)

#define EIGHTH(CLASS, base, n, units) CLASS((base) / 8 * ((n) - 1), (base) / 8 * (n), units)

#define LAST_SEVEN(CLASS, base, b, c, d, e, f, g, h) \
    EIGHTH(CLASS, base, 10, b) EIGHTH(CLASS, base, 11, c) EIGHTH(CLASS, base, 12, d) \
    EIGHTH(CLASS, base, 13, e) EIGHTH(CLASS, base, 14, f) EIGHTH(CLASS, base, 15, g) \
    EIGHTH(CLASS, base, 16, h)

#define EIGHT(CLASS, base, a, ...) EIGHTH(CLASS, base, 9, a) LAST_SEVEN(CLASS, base, __VA_ARGS__)

/* The commonest size of all is a round one with a header, or with room to be staggered. */
#define NINE(CLASS, base, units, a, ...) \
    CLASS(base, (base) / 16 * 17, units) CLASS((base) / 16 * 17, (base) / 8 * 9, a) \
    LAST_SEVEN(CLASS, base, __VA_ARGS__)

/* Eight classes whose superblock is one block, `step` units apart. */
#define SINGLE(CLASS, below, units) CLASS((below) * UNIT_BYTES, (units) * UNIT_BYTES, units)
#define SINGLE_PAIR(CLASS, below, step) \
    SINGLE(CLASS, below, (below) + (step)) SINGLE(CLASS, (below) + (step), (below) + 2 * (step))
#define SINGLES(CLASS, below, step) \
    SINGLE_PAIR(CLASS, below, step) SINGLE_PAIR(CLASS, (below) + 2 * (step), step) \
    SINGLE_PAIR(CLASS, (below) + 4 * (step), step) SINGLE_PAIR(CLASS, (below) + 6 * (step), step)

#define TO_1_KIB(CLASS) \
    CLASS(-1, 16, 1) CLASS(16, 32, 1) CLASS(32, 48, 1) CLASS(48, 64, 1) \
    FOUR(CLASS, 64) FOUR(CLASS, 128) FOUR(CLASS, 256) FOUR(CLASS, 512)

#if defined(NODALLOC_BASELINE)
#define PLAIN_CLASSES(CLASS) \
    TO_1_KIB(CLASS) FOUR(CLASS, 1 << 10) FOUR(CLASS, 2 << 10) FOUR(CLASS, 4 << 10) \
    FOUR(CLASS, 8 << 10)
#define STAGGERED_CLASSES(CLASS)
#else
#define PLAIN_CLASSES(CLASS) \
    TO_1_KIB(CLASS) EIGHT(CLASS, 1 << 10, 2, 3, 2, 2, 3, 2, 2, 2) \
    EIGHTH(CLASS, 2 << 10, 9, 2) EIGHTH(CLASS, 2 << 10, 10, 3) EIGHTH(CLASS, 2 << 10, 11, 3) \
    EIGHTH(CLASS, 2 << 10, 12, 3) EIGHTH(CLASS, 2 << 10, 13, 5) EIGHTH(CLASS, 2 << 10, 14, 2)
#define STAGGERED_CLASSES(CLASS) \
    EIGHTH(CLASS, 2 << 10, 15, 4) EIGHTH(CLASS, 2 << 10, 16, 4) \
    NINE(CLASS, 4 << 10, 4, 4, 5, 6, 3, 5, 4, 8, 4) \
    NINE(CLASS, 8 << 10, 7, 4, 5, 7, 3, 5, 7, 15, 4) \
    NINE(CLASS, 16 << 10, 14, 8, 5, 7, 3, 5, 7, 15, 4) \
    NINE(CLASS, 32 << 10, 13, 9, 5, 11, 3, 10, 7, 15, 4) \
    NINE(CLASS, 64 << 10, 13, 9, 5, 11, 6, 13, 7, 15, 8) \
    SINGLES(CLASS, 8, 1) SINGLE(CLASS, 16, 17) SINGLES(CLASS, 17, 2) SINGLES(CLASS, 33, 4)
#endif

#define SHAPE_ENTRY(below, size, units) SHAPE(size, units),

const class_shape class_shapes[CLASS_LIMIT] = {
    {0}, PLAIN_CLASSES(SHAPE_ENTRY) STAGGERED_CLASSES(SHAPE_ENTRY)
};

/* The classes are numbered by the order of the lists. There is an entry for each plain size, which
 * saves malloc the rounding. */
enum { BEFORE_FIRST = __COUNTER__ };
#define FINE_ENTRY(below, size, units) [(below) + 1 ... (size)] = __COUNTER__ - BEFORE_FIRST,
#define COARSE_ENTRY(below, size, units) \
    [(below) / COARSE_STEP + 1 ... (size) / COARSE_STEP] = __COUNTER__ - BEFORE_FIRST,

const uint8_t class_table[] = {PLAIN_CLASSES(FINE_ENTRY)};
const uint8_t coarse_class_table[] = {[0] = LARGE_CLASS, STAGGERED_CLASSES(COARSE_ENTRY)};
/* clang-format on */

_Static_assert(__COUNTER__ - BEFORE_FIRST == LAST_CLASS + 1, "the lists have every class");
