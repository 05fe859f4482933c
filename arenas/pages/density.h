/* Whether a program fills its blocks of more than a page, so that they can have huge pages.
 *
 * For each band of sizes, an arena now and then watches one block, the *witness*, and later looks
 * whether it was written. arenas/blocks/witness.h does that. A filled witness gives the band credit
 * for a few more fresh pages, so a wrong guess costs little. Threads race over the counts, which
 * can only blur the guess. */
#pragma once

#include "arenas/base/atomics.h"
#include "arenas/base/numbers.h"
#include "arenas/base/system.h"

enum {
    /* Blocks of up to a page and its padding are taken to be filled: one write touches a page. */
    ALWAYS_DENSE_BYTES = SMALLEST_PAGE + SMALLEST_PAGE / 16,

    DENSITY_BANDS = 7,        /* each has four times the sizes of the last */
    FIRST_BAND_STEP = 5632,   /* the first ends at 22 KiB */
    WATCH_BYTES = 512 << 10,  /* of fresh pages, between witnesses; each may waste a unit */
    SPARSE_WATCH_FACTOR = 16, /* where all have been sparse; looking costs each a page or two */
};

typedef struct {
    _Atomic uint64_t witness;
    _Atomic size_t fresh;   /* bytes taken since the last witness was chosen */
    _Atomic size_t credit;  /* bytes that may be taken as huge pages */
    _Atomic uint8_t sparse; /* a bit for each of the last witnesses that was not filled */
    _Atomic uint8_t jitter;
} density_band;

/* No round size lies at the edge of a band, where its rounding would take it into the next. */
static inline density_band *density_band_of(density_band *bands, size_t size)
{
    return &bands[smaller(highest_bit(size / FIRST_BAND_STEP | 1) / 2, DENSITY_BANDS - 1)];
}

/* The distance varies, or every witness could be the one filled block of a repeating pattern. A
 * band's first block is worth watching if it is large. */
static inline bool density_wants_witness(density_band *self, size_t size)
{
    size_t jitter = relaxed_load(&self->jitter);
    size_t distance = WATCH_BYTES + WATCH_BYTES / UINT8_MAX * jitter;
    return relaxed_load(&self->fresh) + (jitter == 0 ? size : 0) >=
           (relaxed_load(&self->sparse) == UINT8_MAX ? SPARSE_WATCH_FACTOR * distance : distance);
}

static inline void density_note_witness(density_band *self)
{
    relaxed_store(&self->fresh, 0);
    relaxed_store(&self->jitter, (uint8_t)((relaxed_load(&self->jitter) * 5 + 54) | 1));
}

/* One sparse witness in eight is forgiven, and any that three filled ones have followed. The credit
 * lasts until the next has been looked at. */
static inline void density_note_verdict(density_band *self, size_t size, bool is_filled)
{
    uint8_t sparse = (uint8_t)(relaxed_load(&self->sparse) << 1 | !is_filled);
    bool is_dense = is_filled && ((sparse & (sparse - 1)) == 0 || sparse % 8 == 0);
    relaxed_store(&self->sparse, sparse);
    relaxed_store(&self->credit, is_dense ? 4 * (size + WATCH_BYTES) : 0);
}

static inline bool density_has_credit(density_band *self, size_t bytes)
{
    return relaxed_load(&self->credit) >= bytes;
}

static inline void density_note_fresh(density_band *self, size_t bytes)
{
    relaxed_store(&self->fresh, relaxed_load(&self->fresh) + bytes);
    relaxed_store(&self->credit, excess(relaxed_load(&self->credit), bytes));
}
