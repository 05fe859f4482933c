/* One page heap's bitmaps over one window of the address space: a bit per unit.
 *
 * A set bit in `free` offers the unit to anyone; whoever clears it holds the unit, whether to use,
 * purge or unmap it. A free run is adjacent set bits, so merging costs nothing, and ABA is harmless
 * because a word's value is its whole state. Unmapped units simply stay claimed. `dirty` says that
 * a unit may be resident and non-zero, and only its holder changes it.
 *
 * A claim of several words takes them in ascending order and gives them back on a conflict, which
 * means that another claim got further.
 *
 * Two trees of hints keep a search short: one for runs that are free and dirty, one for any free
 * run. A leaf is at least the longest run that starts in its word, and a node at least its largest
 * child. Whoever makes a run raises them. A search that finds one too high lowers it and then
 * measures again. Both sides write and then read, so bits and hints are sequentially consistent:
 * one of the two sees the other, and no run stays hidden.
 *
 * The trees go on upwards in the heap's directory, whose leaves are the regions' roots. */
#pragma once

#include "arenas/pages/hints.h"
#include "arenas/pages/page_map.h"

enum {
    WORD_UNITS = 64,
    REGION_WORDS = WINDOW_UNITS / WORD_UNITS,

    /* A huge page, and the grain of mapping and unmapping. */
    CHUNK_WORDS = 2,
    CHUNK_UNITS = CHUNK_WORDS * WORD_UNITS,
    CHUNK_BYTES = CHUNK_UNITS * UNIT_BYTES,

    LONGEST_RUN_BYTES = 32 << 20, /* glibc too gives every larger block its own mapping */
    FIRST_LEAF = 1 + HINT_FAN + HINT_FAN * HINT_FAN,
    FIRST_SLOT = FIRST_LEAF + REGION_WORDS, /* the first leaf of a directory */
};

#define NO_UNIT UINT32_MAX

typedef enum { RUNS_DIRTY, RUNS_ANY, RUN_KINDS } run_kind;

/* Of a chunk, in its first word. */
enum {
    CHUNK_MAPPED = 1,
    CHUNK_ADVISED = 2,   /* the kernel is to fault it in as a huge page */
    CHUNK_HUGE = 4,      /* it may be one */
    CHUNK_SPARSE = 8,    /* its superblocks may have free pages */
    CHUNK_UNSWEPT = 16,  /* and more than when a sweep last looked */
    CHUNK_SPLIT = 32,    /* it was a huge page */
    CHUNK_REFILLED = 64, /* and fewer holes than when a sweep last looked */
    CHUNK_LOOK = 128,    /* the bits from here on count those looks */
};

typedef struct {
    _Atomic uint64_t free, dirty;
    _Atomic uint64_t freed_at; /* when a unit last came back */
    _Atomic uint32_t flags;
} region_word;

/* A directory has a third tree, of these values. */
enum { REGION_STATES = RUN_KINDS };
enum { REGION_PRESENT = 1, REGION_TO_SWEEP };

/* All the regions of a heap but its first, so that a heap within one window needs none. A region
 * takes the first empty slot from its window's number on, and stays. */
typedef struct {
    hint_tree hints[REGION_STATES + 1][FIRST_SLOT + ROOT_WINDOWS];
    _Atomic uint32_t slots[ROOT_WINDOWS]; /* ids */
} region_directory;

typedef struct region {
    char *base;
    uint32_t id;
    uint32_t leaf;                         /* in the directory; 0 for a heap's first region */
    _Atomic(region_directory *) directory; /* the first region has it only to find the others */
    _Atomic uint32_t first_word, end_word; /* nothing outside was ever mapped */
    atomic_bool may_be_dirty;              /* something was freed since a sweep found nothing */
    hint_tree hints[RUN_KINDS][FIRST_LEAF + REGION_WORDS];
    region_word words[REGION_WORDS];
} region;

/* Pages that one thread holds. */
typedef struct {
    char *start;
    size_t size;
    region *region; /* NULL if they are a mapping of their own */
} page_run;

static inline uint32_t units_of(size_t bytes)
{
    return (uint32_t)(bytes >> UNIT_SHIFT);
}

static inline size_t bytes_of(uint32_t units)
{
    return (size_t)units << UNIT_SHIFT;
}

static inline page_run region_run(region *self, uint32_t unit, uint32_t count)
{
    return (page_run){self->base + bytes_of(unit), bytes_of(count), self};
}

static inline page_run page_run_part(page_run run, size_t from, size_t to)
{
    return (page_run){run.start + from, to - from, run.region};
}

static inline _Atomic uint32_t *region_chunk_flags(region *self, uint32_t unit)
{
    return &self->words[(size_t)(unit / CHUNK_UNITS) * CHUNK_WORDS].flags;
}

/* In its second word: how many units of a split chunk have since gone to blocks that may be sparse.
 */
static inline _Atomic uint32_t *region_chunk_sparse_units(region *self, uint32_t unit)
{
    return &self->words[(size_t)(unit / CHUNK_UNITS) * CHUNK_WORDS + 1].flags;
}

static inline bool region_chunk_has(region *self, uint32_t unit, uint32_t flags)
{
    return (relaxed_load(region_chunk_flags(self, unit)) & flags) != 0;
}

/* Sets flags that ask for a sweep. A sweep clears them and then looks, and the caller has made its
 * change before it comes here, so one of the two sees the other. */
void region_mark_chunk(region *self, uint32_t unit, uint32_t flags);

typedef unsigned __int128 chunk_bits;

/* A chunk's free units; with RUNS_DIRTY, those that may be resident. */
chunk_bits region_chunk_bits(region *self, run_kind kind, uint32_t unit);

static inline uint32_t chunk_bits_count(chunk_bits bits)
{
    return (uint32_t)(__builtin_popcountll((uint64_t)bits) +
                      __builtin_popcountll((uint64_t)(bits >> WORD_UNITS)));
}

/* Makes the next sweep look at the region. A sweep clears the flag and then reads the bits, so one
 * of the two sees the other. */
void region_call_sweep(region *self);

/* A region with nothing mapped, or NULL. */
region *region_create(char *base);

/* Offers whole chunks that were just mapped. */
void region_add(region *self, uint32_t unit, uint32_t count, uint32_t flags);

/* Claim the lowest run that fits, in the region or among those that start in one word. `alignment`
 * is in units, and at most a chunk. They return its first unit, or NO_UNIT. */
uint32_t region_find(region *self, run_kind kind, uint32_t count, uint32_t alignment);
uint32_t region_find_in_word(region *self, run_kind kind, uint32_t word, uint32_t count,
                             uint32_t alignment);

/* As region_find, but each word whose runs are long enough and wrongly aligned uses up one of
 * `patience`. With none left it tries only runs that are so long that any alignment fits. */
uint32_t region_search(region *self, run_kind kind, uint32_t count, uint32_t alignment,
                       uint32_t *patience);

/* The least hint that such a search follows. */
static inline uint32_t region_hint_wanted(uint32_t count, uint32_t alignment, uint32_t patience)
{
    return patience != 0 ? count : count + alignment - 1;
}

/* Lowers the hints for units that were purged or unmapped. No search took those, so otherwise one
 * search would have to correct the hints for all of them. */
void region_correct_hints(region *self, run_kind kind, uint32_t unit, uint32_t count);

/* Claims exactly these units, or none. */
bool region_claim(region *self, uint32_t unit, uint32_t count);

/* Claims the dirty run from `unit` on, in whole pieces and up to `most` units, if it has two pieces
 * or more. Returns its length, or 0. */
uint32_t region_claim_dirty(region *self, uint32_t unit, uint32_t piece, uint32_t most);

/* Offers claimed units again. */
void region_release(region *self, uint32_t unit, uint32_t count);

/* The rest are for the holder of the units. */

/* As region_release, for units that were in use until `now`. */
void region_free(region *self, uint32_t unit, uint32_t count, uint64_t now);

uint32_t region_count_dirty(region *self, uint32_t unit, uint32_t count);

/* How many units from `unit` on take in every dirty one. */
uint32_t region_dirty_extent(region *self, uint32_t unit, uint32_t count);

void region_set_dirty(region *self, uint32_t unit, uint32_t count, bool dirty);
