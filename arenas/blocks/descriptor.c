#include "arenas/blocks/descriptor.h"

#include "arenas/base/ledger.h"
#include "arenas/base/system.h"
#include "arenas/blocks/arena_table.h"

enum {
    SLAB_LINES = SMALLEST_PAGE / CACHE_LINE,
    DESCRIPTORS_AT_ONCE = 32, /* from a sibling: half a slab, so that it is seldom asked */
    SIBLINGS_PER_TAKE = 8,    /* each may miss the CPU's cache; together they cost a page fault */
    SLABS_AT_ONCE = 8,        /* of one length, side by side, so that one call can purge them */
    SLABS_PER_PURGE = 64,     /* what a step's descriptors can empty */
    SMALL_HEAP_SLABS = 64,    /* not worth the system calls */
    BYTES_PER_SLAB =
        32 * SMALLEST_PAGE, /* a heap of the smallest blocks needs under half so many */
};

/* A page of descriptors of one length. Its first line has the id of this record, which lies
 * elsewhere so that the page can be purged. A stale read of a purged descriptor finds zeros, which
 * is harmless.
 *
 * `held` has a bit for each line at which a released descriptor starts. Whoever sets a first bit
 * pushes the record, and whoever pops it takes all the bits. The thread that sets the last bit
 * swaps them for LISTED while it purges the page, so that nobody takes them, or pushes the record
 * again. */
typedef struct {
    stack_entry entry;
    _Atomic uint64_t held;
    uint32_t page;
    bool purged; /* belongs to whoever has all the descriptors */
} slab;

enum { LISTED = 1 };

static tagged_stack slabs[MOST_DESCRIPTOR_LINES];
static counter resident_slabs;

static tagged_stack *retired(arena *home, uint32_t lines)
{
    return &home->descriptors[lines - 1];
}

/* Or a thread that wanders over the arenas would leave its peak behind in each. It goes round
 * the siblings a few at a time, and stays with one that has some. */
static void take_from_siblings(arena *home, uint32_t lines)
{
    size_t taken = 0;
    uint32_t turn = relaxed_load(&home->next_lender);
    for (size_t left = smaller(home->sibling_count, SIBLINGS_PER_TAKE); left > 0; left--) {
        arena *sibling = arena_at(home->first_sibling + turn);
        for (; sibling != NULL && sibling != home && taken < DESCRIPTORS_AT_ONCE; taken++) {
            stack_entry *entry = stack_pop(retired(sibling, lines));
            if (entry == NULL)
                break;
            stack_push(retired(home, lines), entry);
        }
        if (taken != 0)
            break;
        turn = turn + 1 < home->sibling_count ? turn + 1 : 0;
    }
    relaxed_store(&home->next_lender, turn);
}

static uint64_t whole_slab(uint32_t lines)
{
    uint64_t bits = 0;
    for (uint32_t line = 1; line + lines <= SLAB_LINES; line += lines)
        bits |= (uint64_t)1 << line;
    return bits;
}

/* Retires all of these descriptors but the lowest, which it returns. */
static descriptor *unpack(arena *home, slab *self, uint64_t bits, uint32_t lines)
{
    if (self->purged) {
        self->purged = false;
        relaxed_store(&((stack_entry *)metadata_at(self->page))->next, self->entry.id);
        counter_add(&resident_slabs, 1);
        ledger_commit_anyway(SMALLEST_PAGE);
        counter_add(&ledger.metadata, SMALLEST_PAGE);
    }
    for (;;) {
        uint32_t line = highest_bit(bits);
        descriptor *each = metadata_at(self->page + line);
        each->entry.id = self->page + line;
        each->lines = (uint8_t)lines;
        bits &= ~((uint64_t)1 << line);
        if (bits == 0)
            return each;
        descriptor_retire(home, each);
    }
}

descriptor *descriptor_take_released(arena *home, uint32_t lines)
{
    for (slab *each = stack_pop(&slabs[lines - 1]); each != NULL;
         each = stack_pop(&slabs[lines - 1])) {
        /* Acquire: the descriptors change hands. Release: so does the record's link. */
        uint64_t bits = shared_update(exchange, &each->held, 0, acq_rel) & ~(uint64_t)LISTED;
        if (bits != 0)
            return unpack(home, each, bits, lines);
    }
    return NULL;
}

/* Returns the bits that it had. */
static uint64_t give_to_slab(slab *self, uint64_t bits, uint32_t lines)
{
    /* Acquire and release, here and below: descriptors change hands. */
    uint64_t before = shared_update(fetch_or, &self->held, bits, acq_rel);
    if (before == 0)
        stack_push(&slabs[lines - 1], &self->entry);
    return before;
}

static descriptor *take_from_new_slabs(arena *home, uint32_t lines)
{
    uint32_t page = metadata_allocate_pages(SLABS_AT_ONCE);
    for (uint32_t left = SLABS_AT_ONCE; page != 0; page += SLAB_LINES) {
        slab *created = stack_entry_create(sizeof(slab));
        if (created == NULL)
            break;
        created->page = page;
        created->purged = true;
        if (--left == 0)
            return unpack(home, created, whole_slab(lines), lines);
        give_to_slab(created, whole_slab(lines), lines);
    }
    return NULL;
}

/* Returns its slab if that now has all its descriptors, and is the caller's to purge. */
static slab *release(descriptor *self, uint32_t lines, uint64_t all)
{
    stack_entry *page = metadata_at((uint32_t)round_down(self->entry.id, SLAB_LINES));
    slab *own = metadata_at(relaxed_load(&page->next));
    uint64_t bit = (uint64_t)1 << self->entry.id % SLAB_LINES;
    uint64_t held = give_to_slab(own, bit, lines) | bit;
    if ((held & ~(uint64_t)LISTED) != all ||
        !shared_cas(&own->held, &held, LISTED, acq_rel, relaxed))
        return NULL;
    return own;
}

/* `emptied` is in the order of the pages. */
static void purge_slabs(slab *const *emptied, size_t count, uint32_t lines)
{
    for (size_t first = 0, end = 0; first < count; first = end) {
        char *start = metadata_at(emptied[first]->page);
        while (end < count &&
               metadata_at(emptied[end]->page) == start + (end - first) * SMALLEST_PAGE)
            end++;
        bool is_gone = system_discard_table(start, (end - first) * SMALLEST_PAGE);
        for (slab *const *each = emptied + first; each < emptied + end; each++) {
            if (is_gone && !(*each)->purged) {
                (*each)->purged = true;
                counter_subtract(&resident_slabs, 1);
                counter_subtract(&ledger.metadata, SMALLEST_PAGE);
                ledger_uncommit(SMALLEST_PAGE);
            }
            give_to_slab(*each, whole_slab(lines), lines);
        }
    }
}

bool descriptors_release(arena *home, size_t most)
{
    for (uint32_t lines = 1; lines <= MOST_DESCRIPTOR_LINES; lines++) {
        uint64_t all = whole_slab(lines);
        slab *emptied[SLABS_PER_PURGE];
        size_t count = 0;
        for (descriptor *each = NULL; most > 0 && (each = stack_pop(retired(home, lines))) != NULL;
             most--) {
            slab *own = release(each, lines, all);
            if (own == NULL)
                continue;
            size_t at = count++;
            for (; at > 0 && emptied[at - 1]->page > own->page; at--)
                emptied[at] = emptied[at - 1];
            emptied[at] = own;
            if (count == SLABS_PER_PURGE) {
                purge_slabs(emptied, count, lines);
                count = 0;
            }
        }
        purge_slabs(emptied, count, lines);
    }
    return most == 0;
}

bool descriptors_are_surplus(void)
{
    return relaxed_load(&resident_slabs) >
           SMALL_HEAP_SLABS + relaxed_load(&ledger.committed) / BYTES_PER_SLAB;
}

descriptor *descriptor_create(arena *home, size_class class)
{
    uint32_t lines = (uint32_t)DESCRIPTOR_LINES(group_count(&class_shapes[class]));
    descriptor *self = stack_pop(retired(home, lines));
    if (self == NULL) {
        take_from_siblings(home, lines);
        self = stack_pop(retired(home, lines));
    }
    if (self == NULL)
        self = descriptor_take_released(home, lines);
    if (self == NULL)
        self = take_from_new_slabs(home, lines);
    if (self == NULL)
        return NULL;
    self->class = (uint8_t) class;
    self->stagger = 0;
    relaxed_store(&self->home, home);
    return self;
}

void descriptor_retire(arena *home, descriptor *self)
{
    stack_push(retired(home, self->lines), &self->entry);
}
