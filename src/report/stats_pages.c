#include "src/report/stats_pages.h"

#include "arenas/blocks/free_map.h"
#include "arenas/blocks/free_pages.h"
#include "src/report/walk.h"

static uint32_t end_word(region *where)
{
    return (uint32_t)smaller(glance_at(&where->end_word), REGION_WORDS);
}

/* Of the superblock that starts in this unit, if one does. */
static uint64_t sparse_bytes_at(page_map_leaf *leaf, uintptr_t base, uint32_t unit)
{
    uint32_t id = glance_at(&leaf->descriptors[unit]);
    if (id == 0 || (unit > 0 && glance_at(&leaf->descriptors[unit - 1]) == id) ||
        route_class(glance_at(&leaf->routes[unit])) == LARGE_CLASS)
        return 0;
    descriptor *superblock = walk_metadata(id);
    if (superblock == NULL)
        return 0;
    superblock = subject_glance(superblock, sizeof *superblock);
    uint32_t anchor = relaxed_load(&superblock->anchor);
    return excess(unpurged_free_bytes(superblock, anchor, base + bytes_of(unit)),
                  (size_t)anchor_idle_bytes(anchor));
}

static uint64_t sparse_bytes_in(region *where)
{
    uintptr_t base = *(uintptr_t *)subject_glance(&where->base, sizeof where->base);
    page_map_leaf *leaf = walk_leaf(base >> WINDOW_SHIFT);
    uint64_t bytes = 0;
    uint32_t word = (uint32_t)round_down(glance_at(&where->first_word), CHUNK_WORDS);
    for (uint32_t end = leaf != NULL ? end_word(where) : 0; word < end; word += CHUNK_WORDS) {
        if ((glance_at(&where->words[word].flags) & CHUNK_SPARSE) == 0)
            continue;
        for (uint32_t unit = 0; unit < CHUNK_UNITS; unit++)
            bytes += sparse_bytes_at(leaf, base, word * WORD_UNITS + unit);
    }
    return bytes;
}

static uint64_t dirty_free_bytes_in(region *where)
{
    uint64_t bytes = 0;
    for (uint32_t word = glance_at(&where->first_word), end = end_word(where); word < end; word++) {
        uint64_t free = glance_at(&where->words[word].free);
        bytes += bytes_of(count_bits(free & glance_at(&where->words[word].dirty)));
    }
    return bytes;
}

static uint64_t huge_bytes_in(region *where)
{
    uint64_t bytes = 0;
    uint32_t word = (uint32_t)round_down(glance_at(&where->first_word), CHUNK_WORDS);
    for (uint32_t end = end_word(where); word < end; word += CHUNK_WORDS)
        bytes += (glance_at(&where->words[word].flags) & CHUNK_HUGE) != 0 ? CHUNK_BYTES : 0;
    return bytes;
}

static uint64_t sum_regions(page_heap *heap, uint64_t (*measure)(region *))
{
    uint64_t bytes = 0;
    uint32_t cursor = 0;
    for (region *each; (each = walk_regions(heap, &cursor)) != NULL;)
        bytes += measure(each);
    return bytes;
}

uint64_t stats_sparse_bytes(page_heap *heap)
{
    return sum_regions(heap, sparse_bytes_in);
}

uint64_t stats_dirty_free_bytes(page_heap *heap)
{
    return sum_regions(heap, dirty_free_bytes_in) + kept_mappings_bytes(&heap->kept);
}

uint64_t stats_huge_bytes(page_heap *heap)
{
    return sum_regions(heap, huge_bytes_in);
}
