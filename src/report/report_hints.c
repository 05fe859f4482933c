/* The advice that ends a text report. Each rule wants both a count that is large enough to cost
 * something, and an option that would lower it. */
#include "arenas/base/policy.h"
#include "src/options/settings.h"
#include "src/report/report_format.h"

enum {
    MANY_REFUSALS = 100,        /* a warm-up alone brings a few for each class */
    MANY_FILLS = 5000,          /* fewer cost under a millisecond in all */
    FILLS_PER_REFUSAL = 100,    /* a large bin asks to grow only once in this many fills */
    MANY_THREADS = 100,         /* likewise */
    MANY_REMOTE_FREES = 100000, /* likewise, since they go in batches */
    MANY_MIB = 64,              /* fewer are faulted in within a few hundredths of a second */
    NOTABLE_SHARE = 4,          /* one part in this many */
    STEP = 4,                   /* the factor by which a hint raises a limit */
    LONG_DELAY_MS = 10000,      /* past the rhythm of most periodic work */
};

typedef struct {
    uint64_t fills, remote_frees, blocks_filled;
    uint32_t nodes; /* that have arenas */
} arena_sums;

static arena_sums sum_arenas(void)
{
    arena_sums sums = {0};
    int previous_node = NO_NODE;
    for (uint32_t index = 0; index < stats_arena_count(); index++) {
        stats_arena counts;
        stats_read_arena(index, &counts);
        sums.fills += counts.fills;
        sums.remote_frees += counts.remote_frees;
        sums.blocks_filled += counts.blocks_filled;
        if (counts.node != NO_NODE && counts.node != previous_node)
            sums.nodes++;
        previous_node = counts.node;
    }
    return sums;
}

static bool notable(uint64_t count, uint64_t many, uint64_t whole)
{
    return count >= many && count >= whole / NOTABLE_SHARE;
}

static uint64_t raised(option_id id, uint64_t at_least)
{
    uint64_t most = option_table[id].most;
    uint64_t value = setting(id) > most / STEP ? most : setting(id) * STEP;
    return value > at_least ? value : at_least;
}

static void begin_hint(text *out, const char *words)
{
    text_put(out, "hint: ");
    text_put(out, words);
}

static void end_hint(text *out, const char *words, option_id id, uint64_t value)
{
    text_put(out, words);
    text_put(out, "; try ");
    option_write_variable(out, id);
    text_char(out, '=');
    option_write_value(out, id, value);
    text_char(out, '\n');
}

/* Only the limit that refused more often: raising the other one would change little. */
static void hint_at_caches(text *out, const stats_totals *totals, const arena_sums *sums)
{
    bool budget = totals->cache_total_hits > totals->cache_max_hits;
    uint64_t refusals = budget ? totals->cache_total_hits : totals->cache_max_hits;
    option_id id = budget ? OPTION_CACHE_TOTAL : OPTION_CACHE_MAX;
    if (refusals < MANY_REFUSALS || sums->fills < MANY_FILLS ||
        refusals < sums->fills / FILLS_PER_REFUSAL)
        return;
    begin_hint(out, budget ? "caches hit their budget " : "caches hit their limit ");
    text_human_count(out, refusals);
    end_hint(out, " times", id, raised(id, option_table[id].default_value));
}

static void hint_at_pool(text *out, const stats_totals *totals)
{
    if (!notable(totals->pool_overflows, MANY_THREADS, totals->created + totals->reused))
        return;
    begin_hint(out, "");
    text_human_count(out, totals->pool_overflows);
    end_hint(out, " threads found the cache pool full", OPTION_CACHE_POOL,
             raised(OPTION_CACHE_POOL, option_table[OPTION_CACHE_POOL].default_value));
}

/* Between nodes, going home is the point. Between the arenas of one node it is only a cost. */
static void hint_at_arenas(text *out, const arena_sums *sums)
{
    uint64_t per_node = 0;
    if (sums->nodes == 0 || stats_arena_count() <= sums->nodes ||
        !notable(sums->remote_frees, MANY_REMOTE_FREES, sums->blocks_filled) ||
        option_parse(OPTION_ARENAS, "node", &per_node) != VALUE_GOOD)
        return;
    begin_hint(out, "");
    text_human_count(out, sums->remote_frees);
    end_hint(out, " blocks were freed in another arena", OPTION_ARENAS, per_node);
}

static void hint_at_delay(text *out, const stats_totals *totals)
{
    uint64_t delay = setting(OPTION_PURGE_DELAY);
    bool long_delay = delay != DELAY_AUTO && delay >= LONG_DELAY_MS;
    if (!long_delay && notable(totals->refaulted, MANY_MIB * MIB, totals->purged) &&
        totals->refaulted / 2 >= totals->peak_committed) {
        /* The second test passes over a heap that was only built up twice. */
        begin_hint(out, "");
        text_human_size(out, totals->refaulted);
        end_hint(out, " was purged and needed again", OPTION_PURGE_DELAY, LONG_DELAY_MS);
    } else if (delay == DELAY_NEVER &&
               notable(totals->free_resident, MANY_MIB * MIB, totals->committed)) {
        /* With any finite delay, what a program frees on its way out would raise this. */
        begin_hint(out, "");
        text_human_size(out, totals->free_resident);
        end_hint(out, " of free pages are still resident", OPTION_PURGE_DELAY, DELAY_AUTO);
    }
}

static void hint_at_reserved_pool(text *out, const stats_totals *totals)
{
    if (setting(OPTION_HUGE_PAGES) == HUGE_RESERVED && totals->reserved_misses != 0)
        begin_hint(out, "reserved huge pages ran out, so small pages serve; raise nr_hugepages\n");
}

void report_hints(text *out, const stats_totals *totals)
{
    if (!subject_is_extended()) /* the baseline obeys no option that a hint names */
        return;
    arena_sums sums = sum_arenas();
    hint_at_reserved_pool(out, totals);
    hint_at_caches(out, totals, &sums);
    hint_at_pool(out, totals);
    hint_at_arenas(out, &sums);
    hint_at_delay(out, totals);
}
