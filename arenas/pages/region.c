#include "arenas/pages/region.h"

#include "arenas/base/metadata.h"

/* Runs are measured no further: the longest request, at the widest alignment. */
enum {
    MEASURE_LIMIT = LONGEST_RUN_BYTES / UNIT_BYTES + CHUNK_UNITS,
    TOUCHED_BYTES = 16 << 10, /* of a new region: its hints and first words */
};

_Static_assert(REGION_WORDS == HINT_FAN * HINT_FAN * HINT_FAN, "the hint tree has three levels");

/* The part of a range that lies in one word. */
typedef struct {
    region_word *word;
    uint64_t mask;
    uint32_t count;
} slice;

static slice slice_at(region *self, uint32_t unit, uint32_t end)
{
    uint32_t offset = unit % WORD_UNITS;
    uint32_t count = (uint32_t)smaller(end - unit, WORD_UNITS - offset);
    return (slice){&self->words[unit / WORD_UNITS], UINT64_MAX >> (WORD_UNITS - count) << offset,
                   count};
}

static uint64_t run_bits(region *self, run_kind kind, uint32_t word)
{
    uint64_t bits = shared_load(&self->words[word].free, seq_cst);
    /* A free unit's dirty bit was written before its free bit. */
    return kind == RUNS_DIRTY ? bits & relaxed_load(&self->words[word].dirty) : bits;
}

chunk_bits region_chunk_bits(region *self, run_kind kind, uint32_t unit)
{
    uint32_t word = unit / CHUNK_UNITS * CHUNK_WORDS;
    return run_bits(self, kind, word) | (chunk_bits)run_bits(self, kind, word + 1) << WORD_UNITS;
}

/* The length of the run from `unit` upwards. It may stop at `enough`. */
static inline __attribute__((always_inline)) uint32_t run_after(region *self, run_kind kind,
                                                                uint32_t unit, uint32_t enough)
{
    if (unit >= WINDOW_UNITS || enough == 0)
        return 0;
    uint32_t word = unit / WORD_UNITS;
    uint64_t gaps = ~run_bits(self, kind, word) & UINT64_MAX << unit % WORD_UNITS;
    uint32_t last = (uint32_t)smaller((unit + enough - 1) / WORD_UNITS, REGION_WORDS - 1);
    while (gaps == 0 && word < last)
        gaps = ~run_bits(self, kind, ++word);
    return word * WORD_UNITS + (gaps != 0 ? lowest_bit(gaps) : WORD_UNITS) - unit;
}

/* The same for the run that ends just below `unit`. */
static inline __attribute__((always_inline)) uint32_t run_before(region *self, run_kind kind,
                                                                 uint32_t unit, uint32_t enough)
{
    if (unit == 0 || enough == 0)
        return 0;
    uint32_t word = (unit - 1) / WORD_UNITS;
    uint64_t gaps = ~run_bits(self, kind, word) & UINT64_MAX >> -unit % WORD_UNITS;
    uint32_t first = (uint32_t)excess(unit, enough) / WORD_UNITS;
    while (gaps == 0 && word > first)
        gaps = ~run_bits(self, kind, --word);
    return unit - word * WORD_UNITS - (gaps != 0 ? highest_bit(gaps) + 1 : 0);
}

static uint32_t left_to_measure(uint32_t measured)
{
    return (uint32_t)excess(MEASURE_LIMIT, measured);
}

static void raise_in_directory(region *self, uint32_t tree, uint16_t wanted)
{
    if (self->leaf != 0)
        hints_raise(relaxed_load(&self->directory)->hints[tree], self->leaf, wanted);
}

static void raise_hints(region *self, run_kind kind, uint32_t node, uint32_t length)
{
    uint16_t wanted = (uint16_t)smaller(length, MEASURE_LIMIT);
    hints_raise(self->hints[kind], node, wanted);
    raise_in_directory(self, kind, wanted);
}

void region_call_sweep(region *self)
{
    if (shared_load(&self->may_be_dirty, seq_cst))
        return;
    shared_store(&self->may_be_dirty, true, seq_cst);
    raise_in_directory(self, REGION_STATES, REGION_TO_SWEEP);
}

void region_mark_chunk(region *self, uint32_t unit, uint32_t flags)
{
    if ((shared_load(region_chunk_flags(self, unit), seq_cst) & flags) == flags)
        return;
    shared_update(fetch_or, region_chunk_flags(self, unit), flags, seq_cst);
    region_call_sweep(self);
}

/* Records the runs that start at `unit`, if any. A dirty one is the start of the other. */
static void announce_run(region *self, uint32_t unit)
{
    uint32_t leaf = FIRST_LEAF + unit / WORD_UNITS;
    uint32_t dirty = run_after(self, RUNS_DIRTY, unit, MEASURE_LIMIT);
    uint32_t any = dirty + run_after(self, RUNS_ANY, unit + dirty, left_to_measure(dirty));
    if (dirty != 0)
        raise_hints(self, RUNS_DIRTY, leaf, dirty);
    if (any != 0)
        raise_hints(self, RUNS_ANY, leaf, any);
}

/* Takes the lowest run out of a word's bits. Returns its length, followed into the next words. */
static uint32_t next_run(region *self, run_kind kind, uint32_t word, uint64_t *bits,
                         uint32_t enough)
{
    uint32_t first = lowest_bit(*bits);
    uint64_t carried = *bits + ((uint64_t)1 << first);
    *bits &= carried;
    if (carried != 0)
        return lowest_bit(carried) - first;
    uint32_t inside = WORD_UNITS - first;
    return inside +
           run_after(self, kind, (word + 1) * WORD_UNITS, (uint32_t)excess(enough, inside));
}

/* What a node's hint should be. */
static uint32_t measure(region *self, run_kind kind, uint32_t node)
{
    if (node < FIRST_LEAF)
        return hints_largest_child(self->hints[kind], node);
    size_t longest = 0;
    uint32_t word = node - FIRST_LEAF;
    for (uint64_t bits = run_bits(self, kind, word); bits != 0;)
        longest = larger(longest, next_run(self, kind, word, &bits, MEASURE_LIMIT));
    return (uint32_t)longest;
}

/* Returns what it measured. */
static uint32_t lower_hint(region *self, run_kind kind, uint32_t node, uint16_t hint)
{
    uint32_t longest = measure(self, kind, node);
    if (longest >= hint ||
        !shared_cas(&self->hints[kind][node], &hint, (uint16_t)longest, seq_cst, seq_cst))
        return longest;
    uint32_t again = measure(self, kind, node);
    if (again > longest)
        raise_hints(self, kind, node, again);
    return again;
}

void region_correct_hints(region *self, run_kind kind, uint32_t unit, uint32_t count)
{
    for (uint32_t word = unit / WORD_UNITS; word <= (unit + count - 1) / WORD_UNITS; word++) {
        for (uint32_t node = FIRST_LEAF + word;; node = hint_parent(node)) {
            uint16_t hint = shared_load(&self->hints[kind][node], seq_cst);
            if (hint == 0 || lower_hint(self, kind, node, hint) >= hint || node == 0)
                break;
        }
    }
}

uint32_t region_find_in_word(region *self, run_kind kind, uint32_t word, uint32_t count,
                             uint32_t alignment)
{
    uint64_t bits = run_bits(self, kind, word);
    while (bits != 0) {
        uint32_t first = word * WORD_UNITS + lowest_bit(bits);
        uint32_t unit = (uint32_t)round_up(first, alignment);
        uint32_t needed = unit - first + count;
        if (next_run(self, kind, word, &bits, needed) < needed)
            continue;
        if (region_claim(self, unit, count))
            return unit;
        bits = run_bits(self, kind, word);
    }
    return NO_UNIT;
}

/* Depth first, lowest address first. A node that yields nothing has its hint lowered. */
uint32_t region_search(region *self, run_kind kind, uint32_t count, uint32_t alignment,
                       uint32_t *patience)
{
    hint_tree *hints = self->hints[kind];
    uint32_t wanted = region_hint_wanted(count, alignment, *patience);
    uint32_t node = 0;
    bool is_open = shared_load(&hints[0], seq_cst) >= wanted;
    while (is_open || node != 0) {
        if (is_open && node >= FIRST_LEAF) {
            uint32_t unit = region_find_in_word(self, kind, node - FIRST_LEAF, count, alignment);
            if (unit != NO_UNIT)
                return unit;
            if (lower_hint(self, kind, node, shared_load(&hints[node], seq_cst)) >= wanted &&
                *patience != 0)
                wanted = region_hint_wanted(count, alignment, --*patience);
            is_open = false;
        }
        uint32_t parent = is_open ? node : hint_parent(node);
        node = hints_next_child(hints, parent, is_open ? hint_first_child(node) : node + 1, wanted);
        is_open = node != parent;
        if (!is_open)
            lower_hint(self, kind, parent, shared_load(&hints[parent], seq_cst));
    }
    return NO_UNIT;
}

uint32_t region_find(region *self, run_kind kind, uint32_t count, uint32_t alignment)
{
    return region_search(self, kind, count, alignment, &(uint32_t){REGION_WORDS});
}

static bool claim_slice(slice part)
{
    uint64_t bits = shared_load(&part.word->free, relaxed);
    do {
        if ((bits & part.mask) != part.mask)
            return false;
        /* Also an acquire: the last holder's writes come before ours. */
    } while (!shared_cas(&part.word->free, &bits, bits & ~part.mask, seq_cst, relaxed));
    return true;
}

bool region_claim(region *self, uint32_t unit, uint32_t count)
{
    uint32_t end = unit + count;
    if (end > WINDOW_UNITS)
        return false;
    for (uint32_t at = unit; at < end;) {
        slice part = slice_at(self, at, end);
        if (!claim_slice(part)) {
            if (at > unit)
                region_release(self, unit, at - unit);
            return false;
        }
        at += part.count;
    }
    /* What is left of the run starts here now. */
    announce_run(self, end);
    return true;
}

uint32_t region_claim_dirty(region *self, uint32_t unit, uint32_t piece, uint32_t most)
{
    uint32_t pieces = (uint32_t)smaller(run_after(self, RUNS_DIRTY, unit, most), most) / piece;
    uint32_t count = pieces * piece;
    if (pieces < 2 || !region_claim(self, unit, count))
        return 0;
    /* A purge may have come between the look and the claim. */
    if (region_count_dirty(self, unit, count) == count)
        return count;
    region_release(self, unit, count);
    return 0;
}

/* Records the runs that take in any of the units from `unit` to `end`. The first starts `before`
 * units lower. Returns whether there were any. */
static inline __attribute__((always_inline)) bool
announce_merged(region *self, run_kind kind, uint32_t unit, uint32_t end, uint32_t before)
{
    bool any = false;
    for (uint32_t at = unit; at < end; before = 0) {
        uint32_t length =
            run_after(self, kind, at, (uint32_t)larger(end - at, left_to_measure(before)));
        if (length != 0)
            raise_hints(self, kind, FIRST_LEAF + (at - before) / WORD_UNITS, before + length);
        any |= length != 0;
        at += length;
        if (at >= end)
            break;
        /* Some are clean, or claimed again already: go on to the next that is not. */
        uint64_t ahead = run_bits(self, kind, at / WORD_UNITS) >> at % WORD_UNITS >> 1;
        at = ahead != 0 ? at + 1 + lowest_bit(ahead) : (at | (WORD_UNITS - 1)) + 1;
    }
    return any;
}

void region_release(region *self, uint32_t unit, uint32_t count)
{
    uint32_t end = unit + count;
    for (uint32_t at = unit; at < end;) {
        slice part = slice_at(self, at, end);
        /* Also a release: our writes, the page map's included, come before the next holder's. */
        shared_update(fetch_or, &part.word->free, part.mask, seq_cst);
        at += part.count;
    }
    uint32_t dirty = run_before(self, RUNS_DIRTY, unit, MEASURE_LIMIT);
    uint32_t any = dirty + run_before(self, RUNS_ANY, unit - dirty, left_to_measure(dirty));
    if (announce_merged(self, RUNS_DIRTY, unit, end, dirty))
        region_call_sweep(self);
    announce_merged(self, RUNS_ANY, unit, end, any);
}

void region_free(region *self, uint32_t unit, uint32_t count, uint64_t now)
{
    for (uint32_t word = unit / WORD_UNITS; word <= (unit + count - 1) / WORD_UNITS; word++)
        relaxed_store(&self->words[word].freed_at, now);
    region_release(self, unit, count);
}

uint32_t region_count_dirty(region *self, uint32_t unit, uint32_t count)
{
    uint32_t dirty = 0;
    for (uint32_t at = unit; at < unit + count;) {
        slice part = slice_at(self, at, unit + count);
        uint64_t bits = relaxed_load(&part.word->dirty) & part.mask;
        dirty += bits == part.mask ? part.count : (uint32_t)__builtin_popcountll(bits);
        at += part.count;
    }
    return dirty;
}

uint32_t region_dirty_extent(region *self, uint32_t unit, uint32_t count)
{
    uint32_t extent = 0;
    for (uint32_t at = unit; at < unit + count;) {
        slice part = slice_at(self, at, unit + count);
        uint64_t bits = relaxed_load(&part.word->dirty) & part.mask;
        if (bits != 0)
            extent = at - at % WORD_UNITS + highest_bit(bits) + 1 - unit;
        at += part.count;
    }
    return extent;
}

void region_set_dirty(region *self, uint32_t unit, uint32_t count, bool dirty)
{
    for (uint32_t at = unit; at < unit + count;) {
        slice part = slice_at(self, at, unit + count);
        if (dirty)
            shared_update(fetch_or, &part.word->dirty, part.mask, relaxed);
        else
            shared_update(fetch_and, &part.word->dirty, ~part.mask, relaxed);
        at += part.count;
    }
}

region *region_create(char *base)
{
    uint32_t id = metadata_allocate(sizeof(region), TOUCHED_BYTES);
    if (id == 0)
        return NULL;
    region *self = metadata_at(id);
    self->base = base;
    self->id = id;
    relaxed_store(&self->first_word, REGION_WORDS);
    metadata_write_first((void *)&self->hints[RUNS_ANY][0]);
    return self;
}

void region_add(region *self, uint32_t unit, uint32_t count, uint32_t flags)
{
    uint32_t first = unit / WORD_UNITS;
    uint32_t end = (unit + count) / WORD_UNITS;
    uint32_t known = relaxed_load(&self->first_word);
    while (first < known && !shared_cas(&self->first_word, &known, first, seq_cst, relaxed)) {
    }
    known = relaxed_load(&self->end_word);
    while (end > known && !shared_cas(&self->end_word, &known, end, seq_cst, relaxed)) {
    }
    for (uint32_t at = unit; at < unit + count; at += CHUNK_UNITS)
        shared_store(region_chunk_flags(self, at), CHUNK_MAPPED | flags, relaxed);
    region_release(self, unit, count);
}
