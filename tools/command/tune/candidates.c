#include "tools/command/tune/candidates.h"

#include "arenas/base/numbers.h"

enum {
    SOME = 10,               /* a program that merely starts and ends has fewer of any event */
    MANY_FREES = 10000,      /* they go home in batches, so fewer cost next to nothing */
    SMALL_HEAP_MIB = 4,      /* a setting cannot move a smaller one by more than a huge page */
    LARGE_HEAP_MIB = 32,     /* a smaller one lives in the CPUs' caches, whichever node has it */
    ARENAS_OF_BIG_NODE = 16, /* a node with fewer CPUs has a single L3 cache */
    LONG_DELAY_SECONDS = 10, /* past the rhythm of most periodic work */
    SIZE_BYTES = 32,         /* any 64-bit number with its unit */
};

typedef struct {
    const evidence *known;
    candidate_list list;
    const char *reason; /* of the next candidates */
} draft;

static uint64_t figure(const draft *self, heap_figure which)
{
    return self->known->report != NULL ? self->known->report->of[which] : 0;
}

/* If the figure is at least this, it becomes the reason, between the two phrases. */
static bool shows(draft *self, heap_figure which, uint64_t least, const char *before,
                  const char *after)
{
    if (self->known->report == NULL) {
        self->reason = "no report could be read";
        return true;
    }
    if (figure(self, which) < least)
        return false;
    text amount = text_to_buffer(allocate(SIZE_BYTES, 1), SIZE_BYTES);
    if (which <= FIGURE_CACHED)
        text_human_size(&amount, figure(self, which));
    else
        text_human_count(&amount, figure(self, which));
    self->reason = formatted("%s%s%s", before, text_string(&amount), after);
    return true;
}

static bool is_free(const draft *self, option_id id)
{
    return !self->known->held[id] && self->known->own->values[id].count == 0;
}

/* The second setting serves the first, and is left out if the user has decided it. */
static void propose_both(draft *self, option_id id, const char *value, option_id second,
                         const char *second_value)
{
    if (!is_free(self, id))
        return;
    candidate *next = &self->list.items[self->list.count++];
    next->reason = self->reason;
    if (is_free(self, second))
        next->values[second] = second_value;
    next->values[id] = value;
}

static void propose(draft *self, option_id id, const char *value)
{
    propose_both(self, id, value, id, value);
}

static bool heap_reaches(draft *self, uint64_t mib)
{
    return shows(self, FIGURE_PEAK, mib * MIB, "the heap reached ", "");
}

/* One thread gets only a share of the total, so the two limits go up together. The larger
 * step is first: it shows any gain that the smaller would. */
static void propose_larger_caches(draft *self)
{
    static const uint64_t factors[] = {32, 4};
    for (size_t i = 0; i < sizeof factors / sizeof *factors; i++) {
        const char *each = value_string(OPTION_CACHE_MAX,
                                        factors[i] * option_table[OPTION_CACHE_MAX].default_value);
        const char *total = value_string(OPTION_CACHE_TOTAL, factors[i] * self->known->cache_total);
        if (is_free(self, OPTION_CACHE_MAX))
            propose_both(self, OPTION_CACHE_MAX, each, OPTION_CACHE_TOTAL, total);
        else
            propose(self, OPTION_CACHE_TOTAL, total);
    }
}

static void propose_placements(draft *self)
{
    if (!heap_reaches(self, LARGE_HEAP_MIB) ||
        !shows(self, FIGURE_NODES, 2, "the heap is large, and the machine has ", " nodes"))
        return;
    propose(self, OPTION_NUMA, "interleave");
    propose(self, OPTION_NUMA, "prefer");
    propose(self, OPTION_NUMA_LARGE, "interleave");
}

static bool nodes_have_several_arenas(const draft *self)
{
    return self->known->report == NULL || figure(self, FIGURE_ARENAS) > figure(self, FIGURE_NODES);
}

static void propose_for_time(draft *self)
{
    if (shows(self, FIGURE_CACHE_MAX_HITS, SOME, "caches hit their limit ", " times") ||
        shows(self, FIGURE_CACHE_TOTAL_HITS, SOME, "caches hit their budget ", " times"))
        propose_larger_caches(self);
    if (shows(self, FIGURE_REFAULTED, MIB, "", " was purged and needed again") ||
        shows(self, FIGURE_PURGED, SMALL_HEAP_MIB * MIB, "", " was purged")) {
        propose(self, OPTION_PURGE_DELAY, formatted("%ds", LONG_DELAY_SECONDS));
        if (self->known->run_seconds > LONG_DELAY_SECONDS) /* or else no run could tell the two */
            propose(self, OPTION_PURGE_DELAY, "never");
        propose(self, OPTION_BACKGROUND_THREAD, "on");
    }
    if (self->known->has_huge_pages && heap_reaches(self, SMALL_HEAP_MIB)) {
        propose(self, OPTION_HUGE_PAGES, "always");
        propose(self, OPTION_HUGE_PAGES, "never");
    }
    if (shows(self, FIGURE_POOL_OVERFLOWS, SOME, "", " threads found the cache pool full"))
        propose(self, OPTION_CACHE_POOL, "256");
    if (nodes_have_several_arenas(self) &&
        shows(self, FIGURE_REMOTE_FREES, MANY_FREES, "", " blocks were freed in another arena")) {
        propose(self, OPTION_ARENAS, "node");
        if (figure(self, FIGURE_ARENAS) > ARENAS_OF_BIG_NODE * figure(self, FIGURE_NODES))
            propose(self, OPTION_ARENAS, "l3");
    }
    propose_placements(self);
}

/* A small heap counts too, since a service may have hundreds. */
static void propose_for_memory(draft *self)
{
    if (self->known->has_huge_pages && heap_reaches(self, SMALL_HEAP_MIB / 2))
        propose(self, OPTION_HUGE_PAGES, "never");
    if (shows(self, FIGURE_PURGEABLE, MIB, "", " was free but resident") ||
        shows(self, FIGURE_PURGED, MIB, "", " was freed and purged")) {
        propose_both(self, OPTION_PURGE_DELAY, "100ms", OPTION_BACKGROUND_THREAD, "on");
        propose(self, OPTION_PURGE_DELAY, "0");
    }
    if (shows(self, FIGURE_CACHED, MIB, "caches held ", "") ||
        shows(self, FIGURE_CACHE_MAX_HITS, 1, "caches hit their limit ", " times")) {
        propose(self, OPTION_CACHE_MAX, "1M");
        propose(self, OPTION_CACHE_MAX, "128K");
    }
    if (shows(self, FIGURE_CACHES_PARKED, 2, "", " caches of ended threads were parked"))
        propose(self, OPTION_CACHE_POOL, "0");
    if (nodes_have_several_arenas(self) && heap_reaches(self, SMALL_HEAP_MIB) &&
        shows(self, FIGURE_ARENAS_USED, 2, "", " arenas were in use"))
        propose(self, OPTION_ARENAS, "node");
}

candidate_list candidates_from(const evidence *known)
{
    draft self = {.known = known};
    for (option_id id = 0; id < OPTION_COUNT; id++) {
        for (size_t i = 0; i < known->own->values[id].count; i++) {
            candidate *next = &self.list.items[self.list.count++];
            next->values[id] = known->own->values[id].items[i];
            next->reason = "given by --set";
        }
    }
    if (known->goal == FOR_TIME)
        propose_for_time(&self);
    else
        propose_for_memory(&self);
    return self.list;
}

bool candidates_clash(const candidate *left, const candidate *right)
{
    for (option_id id = 0; id < OPTION_COUNT; id++)
        if (left->values[id] != NULL && right->values[id] != NULL)
            return true;
    return false;
}
