#include "src/switch/jemalloc_names.h"

#include <stdbool.h>
#include <sys/types.h>

#include "arenas/blocks/size_class.h"
#include "src/switch/figures.h"

#define ACTION 0, 0
#define READ(type) CONTROL_READS, sizeof(type)
#define WRITE(type) CONTROL_WRITES, sizeof(type)
#define BOTH(type) CONTROL_READS | CONTROL_WRITES, sizeof(type)

static const control controls[] = {
    {"epoch", BOTH(uint64_t), CONTROL_EPOCH, 0},
    {"version", READ(const char *), CONTROL_VERSION, 0},

    {"stats.allocated", READ(size_t), CONTROL_BYTES, FIGURE_ALLOCATED},
    {"stats.active", READ(size_t), CONTROL_BYTES, FIGURE_ACTIVE},
    {"stats.metadata", READ(size_t), CONTROL_BYTES, FIGURE_METADATA},
    {"stats.resident", READ(size_t), CONTROL_BYTES, FIGURE_RESIDENT},
    {"stats.mapped", READ(size_t), CONTROL_BYTES, FIGURE_MAPPED},
    {"stats.retained", READ(size_t), CONTROL_BYTES, FIGURE_RETAINED},
    {"stats.arenas.A.small.allocated", READ(size_t), CONTROL_BYTES, FIGURE_SMALL},
    {"stats.arenas.A.large.allocated", READ(size_t), CONTROL_BYTES, FIGURE_LARGE},
    {"stats.arenas.A.resident", READ(size_t), CONTROL_BYTES, FIGURE_RESIDENT},
    {"stats.arenas.A.mapped", READ(size_t), CONTROL_BYTES, FIGURE_MAPPED},
    {"stats.arenas.A.retained", READ(size_t), CONTROL_BYTES, FIGURE_RETAINED},
    {"stats.arenas.A.tcache_bytes", READ(size_t), CONTROL_BYTES, FIGURE_CACHED},
    {"stats.arenas.A.pactive", READ(size_t), CONTROL_PAGES, FIGURE_ACTIVE},
    {"stats.arenas.A.pdirty", READ(size_t), CONTROL_PAGES, FIGURE_FREE_PAGES},
    {"stats.arenas.A.pmuzzy", READ(size_t), CONTROL_PAGES, FIGURE_NONE},
    {"stats.arenas.A.nthreads", READ(unsigned), CONTROL_THREADS, 0},
    {"stats.arenas.A.bins.C.curregs", READ(size_t), CONTROL_CLASS_IN_USE, 0},
    {"stats.arenas.A.bins.C.curslabs", READ(size_t), CONTROL_CLASS_SUPERBLOCKS, 0},

    {"arenas.page", READ(size_t), CONTROL_PAGE_SIZE, 0},
    {"arenas.quantum", READ(size_t), CONTROL_FIXED, BLOCK_ALIGNMENT},
    {"arenas.nbins", READ(unsigned), CONTROL_CLASS_COUNT, 0},
    {"arenas.bin.C.size", READ(size_t), CONTROL_CLASS_SIZE, 0},
    {"arenas.bin.C.nregs", READ(uint32_t), CONTROL_CLASS_BLOCKS, 0},
    {"arenas.bin.C.slab_size", READ(size_t), CONTROL_CLASS_SUPERBLOCK_BYTES, 0},

    {"arena.A.purge", ACTION, CONTROL_PURGE, 0},
    {"arena.A.decay", ACTION, CONTROL_PURGE_IF_DUE, 0},
    {"arena.A.dirty_decay_ms", BOTH(ssize_t), CONTROL_DECAY, 0},
    {"arenas.dirty_decay_ms", BOTH(ssize_t), CONTROL_DECAY, 0},
    {"opt.dirty_decay_ms", READ(ssize_t), CONTROL_DECAY, 0},
    /* No page is ever left for the kernel to take lazily. */
    {"arena.A.muzzy_decay_ms", BOTH(ssize_t), CONTROL_FIXED, 0},
    {"arenas.muzzy_decay_ms", BOTH(ssize_t), CONTROL_FIXED, 0},
    {"opt.muzzy_decay_ms", READ(ssize_t), CONTROL_FIXED, 0},

    {"background_thread", BOTH(bool), CONTROL_BACKGROUND_THREAD, 0},
    {"opt.background_thread", READ(bool), CONTROL_BACKGROUND_THREAD, 0},
    {"stats.background_thread.num_threads", READ(size_t), CONTROL_BACKGROUND_THREAD, 0},
    {"max_background_threads", BOTH(size_t), CONTROL_FIXED, 1},

    {"thread.tcache.flush", ACTION, CONTROL_FLUSH, 0},
    {"thread.idle", ACTION, CONTROL_FLUSH, 0},
    {"thread.tcache.enabled", BOTH(bool), CONTROL_FIXED, true},
    {"opt.tcache", READ(bool), CONTROL_FIXED, true},

    /* Programs stop if they cannot have arenas and caches of their own. */
    {"arenas.narenas", READ(unsigned), CONTROL_ARENA_COUNT, 0},
    {"opt.narenas", READ(unsigned), CONTROL_FIXED, 1},
    {"arenas.create", READ(unsigned), CONTROL_NEW_ARENA, 0},
    {"arena.A.destroy", ACTION, CONTROL_END_ARENA, 0},
    {"thread.arena", BOTH(unsigned), CONTROL_THREAD_ARENA, 0},
    {"arena.A.extent_hooks", BOTH(void *), CONTROL_HOOKS, 0},
    {"arena.A.reset", ACTION, CONTROL_JEMALLOCS, 0},
    {"arena.A.retain_grow_limit", BOTH(size_t), CONTROL_JEMALLOCS, 0},
    {"tcache.create", READ(unsigned), CONTROL_NEW_CACHE, 0},
    {"tcache.flush", WRITE(unsigned), CONTROL_FLUSH, 0},
    {"tcache.destroy", WRITE(unsigned), CONTROL_FIXED, 0},

    {"config.stats", READ(bool), CONTROL_FIXED, true},
    {"config.prof", READ(bool), CONTROL_FIXED, false},
    {"config.debug", READ(bool), CONTROL_FIXED, false},
    {"config.fill", READ(bool), CONTROL_FIXED, false},
};

enum { CONTROL_COUNT = sizeof controls / sizeof *controls };

/* FNV-1a's. The top bit keeps a word apart from any arena or class. */
#define HASH_SEED 0xcbf29ce484222325
#define HASH_FACTOR 0x100000001b3
#define WORD_MARK ((size_t)1 << 63)

/* Moves `name` to the dot or the end that follows the part. */
static size_t read_part(const char **name)
{
    size_t hash = HASH_SEED;
    size_t number = 0;
    bool is_number = **name != '\0' && **name != '.';
    for (; **name != '\0' && **name != '.'; ++*name) {
        hash = (hash ^ (unsigned char)**name) * HASH_FACTOR;
        is_number = is_number && **name >= '0' && **name <= '9' && number <= ALL_ARENAS;
        number = number * 10 + (size_t)(**name - '0');
    }
    return is_number ? number : hash | WORD_MARK;
}

/* What is left of the row's name after the parts of the MIB, or NULL if they differ. */
static const char *match_start(control_match *match, const size_t *mib, size_t length)
{
    const char *name = match->row->name;
    for (size_t i = 0; i < length; i++) {
        if (i != 0 && *name++ != '.')
            return NULL;
        char first = *name;
        size_t part = read_part(&name);
        if (first == 'A' && mib[i] <= ALL_ARENAS)
            match->arena = mib[i];
        else if (first == 'C' && mib[i] < LAST_CLASS)
            match->class = mib[i];
        else if (first == 'A' || first == 'C' || part != mib[i])
            return NULL;
    }
    return name;
}

static control_match search(const size_t *mib, size_t length, bool whole)
{
    for (size_t i = 0; i < CONTROL_COUNT; i++) {
        control_match match = {.row = &controls[i], .arena = ALL_ARENAS};
        const char *rest = match_start(&match, mib, length);
        if (rest != NULL && (!whole || *rest == '\0'))
            return match;
    }
    return (control_match){.row = NULL};
}

size_t control_name_to_mib(const char *name, size_t mib[LONGEST_MIB])
{
    for (size_t length = 1; length <= LONGEST_MIB; length++, name++) {
        mib[length - 1] = read_part(&name);
        if (*name == '\0')
            return search(mib, length, false).row != NULL ? length : 0;
    }
    return 0;
}

control_match control_find(const size_t *mib, size_t length)
{
    return search(mib, length, true);
}
