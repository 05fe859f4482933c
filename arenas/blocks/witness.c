#include "arenas/blocks/witness.h"

#include "arenas/blocks/large.h"

enum { READING = 1, ABANDONED = 2, STATE_BITS = 2 };
enum { LINE_WORDS = CACHE_LINE / sizeof(uint64_t), ENDS = 2 };

/* What a line of recycled memory starts with, so that a program which writes zeros is seen to. */
#define CANARY GOLDEN_RATIO

/* Beside a size, in the descriptor. */
#define HAS_CANARY ((uint64_t)1 << 63)

typedef volatile uint64_t __attribute__((may_alias)) any_word;

static size_t watched_size(descriptor *block)
{
    return relaxed_load(large_watch(block)) & ~HAS_CANARY;
}

static any_word *line_at(descriptor *block, size_t end)
{
    uintptr_t start = (uintptr_t)descriptor_large_block(block);
    return (any_word *)(end == 0 ? round_up(start, SMALLEST_PAGE) - CACHE_LINE
                                 : round_down(start + watched_size(block), SMALLEST_PAGE));
}

/* The program may be writing the lines, which only blurs the verdict. */
static __attribute__((no_sanitize("thread"))) void judge(density_band *band, descriptor *block)
{
    uint64_t first = (relaxed_load(large_watch(block)) & HAS_CANARY) != 0 ? CANARY : 0;
    bool is_filled = true;
    for (size_t end = 0; end < ENDS && is_filled; end++) {
        uint64_t change = line_at(block, end)[0] ^ first;
        for (size_t i = 1; i < LINE_WORDS; i++)
            change |= line_at(block, end)[i];
        is_filled = change != 0;
    }
    density_note_verdict(band, watched_size(block), is_filled);
}

static uint64_t slot_for(const descriptor *block)
{
    return (uint64_t)block->entry.id << STATE_BITS;
}

/* Acquire and release, on every update of a slot: a witness is published with its descriptor, and a
 * read comes before any reuse of its pages. */
static void judge_last(density_band *band)
{
    uint64_t slot = shared_load(&band->witness, relaxed);
    if (slot == 0 || (slot & READING) != 0 ||
        !shared_cas(&band->witness, &slot, slot | READING, acq_rel, relaxed))
        return;
    descriptor *block = metadata_at((uint32_t)(slot >> STATE_BITS));
    judge(band, block);
    if ((shared_update(exchange, &band->witness, 0, acq_rel) & ABANDONED) != 0)
        large_free(block);
}

bool witness_release(descriptor *block, bool is_freed)
{
    density_band *band = witness_band(relaxed_load(&block->home), watched_size(block));
    uint64_t slot = shared_load(&band->witness, acquire);
    while ((slot & ~(uint64_t)READING) == slot_for(block)) {
        bool is_read = (slot & READING) != 0;
        if (is_read && !is_freed)
            return false;
        if (!shared_cas(&band->witness, &slot, is_read ? slot | ABANDONED : 0, acq_rel, acquire))
            continue;
        if (is_read)
            return false;
        judge(band, block);
        break;
    }
    relaxed_store(large_watch(block), 0);
    return true;
}

/* A read would map the kernel's huge page of zeros, which on Linux 6.1 the first write breaks into
 * small pages. A block that was zero stays so. */
static void fault_in_if_huge(region *where, any_word *word)
{
    if (where != NULL && huge_pages_in(where, unit_in_window((const void *)word)))
        *word = 0;
}

/* Some programs count on a large block's being zero where glibc would have mapped it afresh. So it
 * has a canary only if it is not zero anyway, or if a run of its size could have been recycled. */
static bool needs_canary(page_source *source, descriptor *block)
{
    uint64_t contents = block->pages.region != NULL &&
                        watched_size(block) <= relaxed_load(&source->heap->longest_freed[0]);
    for (size_t end = 0; end < ENDS && contents == 0; end++)
        fault_in_if_huge(block->pages.region, line_at(block, end));
    for (size_t i = 0; i < (size_t)ENDS * LINE_WORDS && contents == 0; i++)
        contents = line_at(block, i / LINE_WORDS)[i % LINE_WORDS];
    return contents != 0;
}

/* The two pages get about equal parts of the block, so that each line lies well inside it: past a
 * header, and before the end that a filled block may still leave unused. */
static size_t least_stagger(size_t size)
{
    size_t in_both = size % SMALLEST_PAGE;
    in_both += in_both < 2 * (size_t)STAGGER_PADDING + STAGGER_PADDING / 2 ? SMALLEST_PAGE : 0;
    return round_down(SMALLEST_PAGE - in_both / 2 - STAGGER_PADDING / 2, CACHE_LINE);
}

void *witness_allocate(arena *home, size_t size)
{
    density_band *band = witness_band(home, size);
    judge_last(band);
    density_note_witness(band);
    size_t stagger = least_stagger(size);
    char *origin = large_allocate(home, size + stagger + STAGGER_PADDING, 1, LARGE_PLAIN);
    if (origin == NULL)
        return NULL;
    descriptor *block = descriptor_of(origin);
    large_stagger(block, stagger + stagger_choose(block, STAGGER_PADDING - 1, 1));
    /* Its last page is not to be wholly the program's. nallocx promises whole cache lines. */
    large_limit(block, round_up(size, CACHE_LINE));
    relaxed_store(large_watch(block), size);
    if (needs_canary(&home->pages, block)) {
        relaxed_store(large_watch(block), size | HAS_CANARY);
        for (size_t i = 0; i < (size_t)ENDS * LINE_WORDS; i++)
            line_at(block, i / LINE_WORDS)[i % LINE_WORDS] = i % LINE_WORDS == 0 ? CANARY : 0;
    }
    shared_cas(&band->witness, &(uint64_t){0}, slot_for(block), acq_rel, relaxed);
    return descriptor_large_block(block);
}
