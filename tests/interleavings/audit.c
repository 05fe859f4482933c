#include "tests/interleavings/audit.h"

#include "arenas/base/ledger.h"
#include "arenas/blocks/direct.h"
#include "src/cache/cache_pool.h"
#include "src/heap/trim.h"
#include "tests/interleavings/holdings.h"
#include "tests/interleavings/kernel.h"
#include "tests/interleavings/moves.h"
#include "tests/interleavings/rewind.h"
#include "tests/interleavings/scheduler.h"
#include "tests/support/purging.h"

enum { MOST_IDS = 1 << 17, MOST_CACHES = 64 };

/* For each record, the last audit that met it on a stack. */
LASTING uint32_t met_in[MOST_IDS];
LASTING uint32_t audits;

static size_t sum_over_regions(size_t (*visit)(region *))
{
    size_t sum = 0;
    for (page_heap *heap = &boot_heap; heap != NULL; heap = heap->next) {
        for (region *each = heap->regions; each != NULL; each = region_after(each))
            sum += visit(each);
    }
    return sum;
}

static bool is_offered(region *self, run_kind kind, uint32_t unit)
{
    region_word *word = &self->words[unit / WORD_UNITS];
    uint64_t bits = kind == RUNS_DIRTY ? word->free & word->dirty : word->free;
    return (bits >> unit % WORD_UNITS & 1) != 0;
}

static void check_path(hint_tree *hints, uint32_t node, size_t least, const char *fault)
{
    for (;; node = hint_parent(node)) {
        EXPECT(hints[node] >= least, fault);
        if (node == 0)
            return;
    }
}

static void check_run_is_findable(region *self, run_kind kind, uint32_t unit, uint32_t count)
{
    EXPECT(kind != RUNS_DIRTY || self->may_be_dirty, "dirty pages are hidden from the sweep");
    size_t length = smaller(count, units_of(LONGEST_RUN_BYTES));
    check_path(self->hints[kind], FIRST_LEAF + unit / WORD_UNITS, length,
               "a free run is hidden from the hints");
    if (self->leaf == 0)
        return;
    region_directory *directory = self->directory;
    check_path(directory->hints[kind], self->leaf, length,
               "a free run is hidden from the directory");
    check_path(directory->hints[REGION_STATES], self->leaf,
               kind == RUNS_DIRTY ? REGION_TO_SWEEP : REGION_PRESENT,
               "a region is hidden from the sweep");
}

static size_t check_hints(region *self)
{
    uint32_t end = self->end_word * WORD_UNITS;
    for (run_kind kind = 0; kind < RUN_KINDS; kind++) {
        for (uint32_t unit = self->first_word * WORD_UNITS; unit < end; unit++) {
            uint32_t first = unit;
            while (unit < end && is_offered(self, kind, unit))
                unit++;
            if (unit != first)
                check_run_is_findable(self, kind, first, unit - first);
        }
    }
    return 0;
}

static bool word_is_mapped(region *self, uint32_t word)
{
    return (*region_chunk_flags(self, word * WORD_UNITS) & CHUNK_MAPPED) != 0;
}

static size_t check_all_is_free(region *self)
{
    for (uint32_t word = self->first_word; word < self->end_word; word++) {
        bool mapped = word_is_mapped(self, word);
        EXPECT(self->words[word].free == (mapped ? UINT64_MAX : 0),
               mapped ? "pages are lost" : "pages are offered that are not mapped");
        EXPECT(self->words[word].dirty == 0, "free pages escape a purge");
        if (!mapped)
            continue;
        _Atomic route *routes = &page_map_leaf_of(self->base)->routes[word * WORD_UNITS];
        for (uint32_t unit = 0; unit < WORD_UNITS; unit++)
            EXPECT(routes[unit] == 0, "free pages are still in the page map");
    }
    return 0;
}

static size_t bytes_in_use(region *self)
{
    size_t bytes = 0;
    for (uint32_t word = self->first_word; word < self->end_word; word++) {
        uint64_t in_use = self->words[word].dirty & ~self->words[word].free;
        if (word_is_mapped(self, word))
            bytes += bytes_of((uint32_t)__builtin_popcountll(in_use));
    }
    return bytes;
}

static uint32_t meet_records(tagged_stack *stack)
{
    uint32_t count = 0;
    for (uint32_t id = (uint32_t)stack->head; id != 0; count++) {
        EXPECT(id < MOST_IDS, "the metadata grows without bound");
        EXPECT(met_in[id] != audits, "a record is on a stack twice");
        met_in[id] = audits;
        id = ((stack_entry *)metadata_at(id))->next;
    }
    return count;
}

static void meet_released_descriptors(void)
{
    static arena taker;
    for (descriptor *each = descriptor_take_released(&taker, 1); each != NULL;
         each = descriptor_take_released(&taker, 1))
        descriptor_retire(&taker, each);
    meet_records(&taker.descriptors[0]);
}

static void check_records(void)
{
    audits++;
    uint64_t blocks = 0;
    uint64_t superblocks = 0;
    for (uint32_t number = BOOT_ARENA; number < arena_table_end(); number++) {
        arena *each = arena_at(number);
        if (each == NULL)
            continue;
        for (size_t length = 0; length < MOST_DESCRIPTOR_LINES; length++)
            meet_records(&each->descriptors[length]);
        EXPECT(each->large_bytes == 0 && each->pages.unreported == 0 &&
                   each->pool.parked_count == 0 && each->pool.threads == 0,
               "an arena's counts are wrong");
        for (arena_class *own = each->classes; own <= &each->classes[LAST_CLASS]; own++) {
            meet_records(&own->partial);
            EXPECT(meet_records(&own->batches.empty) == own->batches.made, "a batch is lost");
            blocks += traffic_blocks(&own->fills) - traffic_blocks(&own->flushes);
            superblocks += own->superblocks;
        }
    }
    EXPECT(blocks == 0 && superblocks == 0, "blocks are lost");
    /* Released descriptors are on no stack. Any are handed out again before a new one is made. */
    if (EXTENDED)
        meet_released_descriptors();
    const uint32_t *ids = NULL;
    for (size_t i = holdings_descriptors(&ids); i-- > 0;)
        EXPECT(ids[i] < MOST_IDS && met_in[ids[i]] == audits, "a descriptor is lost");
}

/* Takes as many caches as were ever made, and empties them: the baseline's unused ones keep their
 * arrays. Returns whether that made no new one. */
static bool empty_unused_caches(void)
{
    cache *newest = cache_pool_newest();
    cache *taken[MOST_CACHES];
    size_t count = 0;
    for (cache *each = newest; each != NULL; each = each->next_created) {
        EXPECT(count < MOST_CACHES, "the caches grow without bound");
        taken[count] = cache_pool_take(&boot_arena);
        for (size_t i = 0; i < count; i++)
            EXPECT(taken[i] != taken[count], "a cache is handed out twice");
        cache_reset(taken[count++]);
    }
    return cache_pool_newest() == newest;
}

static void free_holdings(void)
{
    for (void *block = holdings_any(); block != NULL; block = holdings_any())
        give_block(block);
}

void audit_heap(void)
{
    policy.memory_limit = 0;
    sum_over_regions(check_hints);
    free_holdings();
    trim_all(NULL);
    EXPECT(empty_unused_caches(), "a cache is lost");
    sum_over_regions(check_all_is_free);
    for (page_heap *heap = &boot_heap; heap != NULL; heap = heap->next)
        EXPECT(heap->retention.idle == 0, "the count of idle memory is wrong");
    check_records();
    EXPECT(kernel_all_is_zero(), "free pages pass for zero, and are not");
    page_heaps_unmap_free();
    EXPECT(kernel_mapped_bytes(false) == 0, "a mapping is lost");
    EXPECT(kernel_mapped_bytes(true) == ledger.mapped, "the ledger differs from the kernel");
}

static size_t stranded_memory(void)
{
    free_holdings();
    trim_all(NULL);
    return sum_over_regions(bytes_in_use) + kernel_bytes_of_own_mappings();
}

stranding audit_stranding(void)
{
    policy.memory_limit = 0;
    size_t first = stranded_memory();
    for (uint32_t cpu = 0; cpu < CPU_COUNT; cpu++) {
        pile blocks = {0};
        take_blocks(arena_of_cpu(cpu), class_with_blocks(FEW_BLOCKS), FEW_BLOCKS, &blocks);
        take_large(arena_of_cpu(cpu), UNIT_BYTES, LARGE_ZEROED);
    }
    EXPECT(stranded_memory() <= first, "a stopped thread strands more as the others go on");
    empty_unused_caches();
    size_t memory = stranded_memory();
    page_heaps_unmap_free();
    return (stranding){memory, kernel_mapped_bytes(false)};
}
