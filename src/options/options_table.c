/* The one table behind the parser, the command's flags, the man page and the manual. */
#include "arenas/base/build.h"
#include "arenas/base/numbers.h"
#include "arenas/base/policy.h"
#include "src/options/options.h"

/* ARENAS holds either a count or, above every count, a unit. */
#define ARENAS_PER(unit) ((uint64_t)MAX_ARENAS + 1 + (unit))

#define MOST_BYTES ((uint64_t)INT64_MAX)
#define MOST_MILLISECONDS ((uint64_t)1 << 40) /* decades, and still 64 bits as nanoseconds */
#define BEYOND_ANY_MACHINE ((uint64_t)1 << 50)

#define SIZE_EXAMPLE "a size such as 512K, 8M or 1.5G"

enum {
    DEFAULT_POOL = 8, /* a CPU seldom sees more threads end than this before the next starts */
    BUDGET_MIB_PER_CPU = 2, /* about what a busy thread's small classes come to */
};

static const option_word no_words[] = {{NULL, 0}};
static const option_word switch_words[] = {{"on", 1}, {"off", 0}, {NULL, 0}};
static const option_word pool_words[] = {{"on", DEFAULT_POOL}, {"off", 0}, {NULL, 0}};
static const option_word cache_words[] = {{"off", 0}, {"unlimited", BEYOND_ANY_MACHINE}, {NULL, 0}};
static const option_word limit_words[] = {{"off", 0}, {"unlimited", 0}, {"-1", 0}, {NULL, 0}};

static const option_word delay_words[] = {
    {"auto", DELAY_AUTO},
    {"never", DELAY_NEVER},
    {"unlimited", DELAY_NEVER},
    {"-1", DELAY_NEVER},
    {NULL, 0},
};

static const option_word profile_words[] = {{"on", USUAL_PROFILE_INTERVAL}, {"off", 0}, {NULL, 0}};

static const option_word event_words[] = {
    {"exit", PROFILE_AT_EXIT},
    {"peak", PROFILE_AT_PEAK},
    {"failure", PROFILE_AT_FAILURE},
    {NULL, 0},
};

static const option_word arena_words[] = {
    {"auto", ARENAS_PER(ARENAS_AUTO)},
    {"node", ARENAS_PER(ARENAS_NODE)},
    {"l3", ARENAS_PER(ARENAS_L3)},
    {"cpu", ARENAS_PER(ARENAS_CPU)},
    {NULL, 0},
};

static const option_word numa_words[] = {
    {"auto", NUMA_AUTO},
    {"prefer", NUMA_PREFER},
    {"bind", NUMA_BIND},
    {"interleave", NUMA_INTERLEAVE},
    {"first-touch", NUMA_FIRST_TOUCH},
    {"off", NUMA_OFF},
    {NULL, 0},
};

static const option_word large_words[] = {
    {"auto", NUMA_AUTO},
    {"prefer", NUMA_PREFER},
    {"bind", NUMA_BIND},
    {"interleave", NUMA_INTERLEAVE},
    {"first-touch", NUMA_FIRST_TOUCH},
    {NULL, 0},
};

static const option_word huge_words[] = {
    {"auto", HUGE_AUTO},
    {"always", HUGE_ALWAYS},
    {"never", HUGE_NEVER},
    {"reserved", HUGE_RESERVED},
    {"on", HUGE_ALWAYS},
    {"off", HUGE_NEVER},
    {NULL, 0},
};

static const option_word secret_words[] = {
    {"auto", SECRET_AUTO},           {"hidden", SECRET_HIDDEN}, {"locked", SECRET_LOCKED},
    {"memfd_secret", SECRET_HIDDEN}, {"mlock", SECRET_LOCKED},  {NULL, 0},
};

static const option_word stats_words[] = {
    {"text", STATS_TEXT}, {"json", STATS_JSON}, {"on", STATS_TEXT}, {"off", STATS_OFF}, {NULL, 0},
};

const option option_table[OPTION_COUNT] = {
    [OPTION_ARENAS] =
        {
            .name = "arenas",
            .accepts = "auto, node, l3, cpu or a count from 1 to 8192",
            .meaning = "One arena per node, L3 domain or CPU, or this many for the whole process, "
                       "spread evenly over the nodes. With auto, no arena spans nodes.",
            .kind = TAKES_COUNT,
            .words = arena_words,
            .least = 1,
            .most = MAX_ARENAS,
            .default_value = ARENAS_PER(ARENAS_AUTO),
            .baseline_value = 1,
        },
    [OPTION_NUMA] =
        {
            .name = "numa",
            .accepts = "auto, prefer, bind, interleave, first-touch, off, or prefer, bind or "
                       "interleave with nodes, as in interleave:0,2-3",
            .meaning = "Where pages go. With auto, a policy that the process inherited always "
                       "wins. Off also skips the discovery of nodes.",
            .words = numa_words,
            .takes_nodes = true,
            .default_value = NUMA_AUTO,
            .baseline_value = NUMA_OFF,
        },
    [OPTION_NUMA_LARGE] =
        {
            .name = "numa_large",
            .accepts = "auto, prefer, bind, interleave, first-touch, or prefer, bind or interleave "
                       "with nodes, as in bind:2",
            .meaning = "Where blocks of at least NUMA_LARGE_MIN go, if not where the others do.",
            .default_text = "as NUMA",
            .words = large_words,
            .takes_nodes = true,
            .default_value = NUMA_AUTO,
        },
    [OPTION_NUMA_LARGE_MIN] =
        {
            .name = "numa_large_min",
            .accepts = "a size of at least 2M, such as 8M or 1G",
            .meaning = "The least size of a block that NUMA_LARGE places.",
            .kind = TAKES_SIZE,
            .words = no_words,
            .least = LEAST_LARGE_MIN,
            .most = MOST_BYTES,
            .default_value = USUAL_LARGE_MIN,
            .baseline_value = USUAL_LARGE_MIN,
        },
    [OPTION_CACHE_MAX] =
        {
            .name = "cache_max",
            .accepts = SIZE_EXAMPLE,
            .meaning = "The most that one thread's cache holds. 0 turns caches off.",
            .kind = TAKES_SIZE,
            .words = cache_words,
            .most = MOST_BYTES,
            .default_value = 8 * MIB, /* about a CPU's share of the last-level cache */
            .baseline_value = 8 * MIB,
            .changeable = true,
        },
    [OPTION_CACHE_TOTAL] =
        {
            .name = "cache_total",
            .accepts = SIZE_EXAMPLE,
            .meaning = "The most that all caches hold, parked ones included.",
            .default_text = "32M, plus 2M for each usable CPU past two",
            .kind = TAKES_SIZE,
            .words = cache_words,
            .most = MOST_BYTES,
            .default_value = 32 * MIB, /* gperftools' budget */
            .baseline_value = BEYOND_ANY_MACHINE,
            .changeable = true,
        },
    [OPTION_CACHE_ADAPTIVE] =
        {
            .name = "cache_adaptive",
            .accepts = "on or off",
            .meaning = "Let each bin grow and shrink with its use. Off gives fixed bins.",
            .words = switch_words,
            .default_value = 1,
            .changeable = true,
        },
    [OPTION_CACHE_POOL] =
        {
            .name = "cache_pool",
            .accepts = "a count, on or off",
            .meaning = "The most caches of ended threads that each arena parks for new threads. "
                       "0 or off flushes a cache when its thread ends.",
            .kind = TAKES_COUNT,
            .words = pool_words,
            .most = INT32_MAX,
            .default_value = DEFAULT_POOL,
            .changeable = true,
        },
    [OPTION_PURGE_DELAY] =
        {
            .name = "purge_delay",
            .accepts = "auto, never or a duration such as 250ms, 10s or 2min",
            .meaning = "How long free pages stay resident. A bare number is milliseconds.",
            .kind = TAKES_DURATION,
            .words = delay_words,
            .most = MOST_MILLISECONDS,
            .default_value = DELAY_AUTO,
            .changeable = true,
        },
    [OPTION_BACKGROUND_THREAD] =
        {
            .name = "background_thread",
            .accepts = "on or off",
            .meaning = "Start a thread that purges even while the program is idle.",
            .words = switch_words,
            .changeable = true,
        },
    [OPTION_HUGE_PAGES] =
        {
            .name = "huge_pages",
            .accepts = "auto, always (on), never (off) or reserved",
            .meaning = "Transparent huge pages. With auto, only dense memory gets them. Reserved "
                       "takes pages from the machine's pool (hugetlb) first.",
            .words = huge_words,
            .default_value = HUGE_AUTO,
            .baseline_value = HUGE_NEVER,
            .changeable = true,
        },
    [OPTION_MEMORY_LIMIT] =
        {
            .name = "memory_limit",
            .accepts = SIZE_EXAMPLE,
            .meaning = "Past this much committed memory, allocation fails with ENOMEM. "
                       "0 is no limit.",
            .kind = TAKES_SIZE,
            .words = limit_words,
            .most = MOST_BYTES,
            .changeable = true,
        },
    [OPTION_CHECK] =
        {
            .name = "check",
            .accepts = "on or off",
            .meaning = "Catch every double and invalid free, at a cost in speed.",
            .words = switch_words,
            .baseline_obeys = true,
        },
    [OPTION_STATS] =
        {
            .name = "stats",
            .accepts = "text (on), json or off",
            .meaning = "Write a report at exit, on standard error.",
            .words = stats_words,
            .default_value = STATS_OFF,
            .baseline_obeys = true,
            .changeable = true,
        },
    [OPTION_STATS_FILE] =
        {
            .name = "stats_file",
            .accepts = "a path of under 4096 bytes",
            .meaning = "Append the report to this file instead; alone, it implies a text report. "
                       "%p is the process id.",
            .default_text = "none",
            .kind = TAKES_PATH,
            .words = no_words,
            .baseline_obeys = true,
        },
    [OPTION_VERBOSE] =
        {
            .name = "verbose",
            .accepts = "on or off",
            .meaning = "At start, print the version, the arenas and each option's value.",
            .words = switch_words,
            .baseline_obeys = true,
        },
    [OPTION_SECRET] =
        {
            .name = "secret",
            .accepts = "on or off",
            .meaning = "Keep the whole heap out of swap and core dumps, wipe freed blocks, and "
                       "refuse debuggers of the same user.",
            .words = switch_words,
            .baseline_obeys = true,
        },
    [OPTION_SECRET_PAGES] =
        {
            .name = "secret_pages",
            .accepts = "auto, hidden or locked",
            .meaning = "Pages for secret blocks: hidden by memfd_secret, or only locked. Auto is "
                       "locked under a seccomp filter, which may kill for that call.",
            .words = secret_words,
            .baseline_obeys = true,
        },
    [OPTION_PROFILE] =
        {
            .name = "profile",
            .accepts = "on, off or a size from 1K to 1T",
            .meaning = "Sample one allocation in about this many bytes, with its call stack, for "
                       "a heap profile. On is 512K.",
            .kind = TAKES_SIZE,
            .words = profile_words,
            .least = KIB, /* so that 1 and 0 mean on and off */
            .most = MIB * MIB,
            .changeable = true,
        },
    [OPTION_PROFILE_FILE] =
        {
            .name = "profile_file",
            .accepts = "a path of under 4096 bytes",
            .meaning = "Write the heap profile to this file; alone, it turns profiling on. "
                       "%p is the process id, and %n counts the files.",
            .default_text = "none",
            .kind = TAKES_PATH,
            .words = no_words,
        },
    [OPTION_PROFILE_AT] =
        {
            .name = "profile_at",
            .accepts = "a list of exit, peak, failure and one duration, such as peak,failure,10min",
            .meaning = "When to write PROFILE_FILE: at exit, at each peak that is a tenth above "
                       "the last, when an allocation fails, or this often.",
            .kind = TAKES_DURATION,
            .words = event_words,
            .takes_list = true,
            .least = 1,
            .most = ((uint64_t)1 << 32 << PROFILE_PERIOD_SHIFT) - 1 /* 49 days */,
            .default_value = PROFILE_AT_EXIT,
            .baseline_value = PROFILE_AT_EXIT,
        },
};

_Static_assert(MAX_ARENAS == 8192 && PATH_MAX == 4096, "the table spells these out");

#if defined(NODALLOC_BASELINE)
const char build_name[] = "baseline";
#else
const char build_name[] = "extended";
#endif

bool option_is_obeyed(option_id id)
{
    return EXTENDED || option_table[id].baseline_obeys;
}

uint64_t option_default(option_id id, uint32_t cpu_count)
{
    const option *entry = &option_table[id];
    if (!option_is_obeyed(id))
        return entry->baseline_value;
    if (id == OPTION_CACHE_TOTAL && cpu_count > BUDGET_BASE_CPUS)
        return entry->default_value + BUDGET_MIB_PER_CPU * MIB * (cpu_count - BUDGET_BASE_CPUS);
    return entry->default_value;
}

void options_scale_defaults(option_values *self, uint32_t cpu_count)
{
    if (!self->given[OPTION_CACHE_TOTAL])
        self->value[OPTION_CACHE_TOTAL] = option_default(OPTION_CACHE_TOTAL, cpu_count);
}

topology_request options_topology_request(const option_values *self, char *const *environment)
{
    uint64_t arenas = self->value[OPTION_ARENAS];
    bool counted = arenas <= MAX_ARENAS;
    return (topology_request){
        .unit = counted ? ARENAS_COUNT : (arena_unit)(arenas - ARENAS_PER(0)),
        .count = counted ? (uint32_t)arenas : 0,
        .numa = (numa_mode)self->value[OPTION_NUMA],
        .nodes = self->numa_nodes,
        .has_large = self->given[OPTION_NUMA_LARGE],
        .large = (numa_mode)self->value[OPTION_NUMA_LARGE],
        .large_nodes = self->large_nodes,
        .large_min = self->value[OPTION_NUMA_LARGE_MIN],
        .environment = environment,
    };
}
