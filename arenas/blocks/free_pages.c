#include "arenas/blocks/free_pages.h"

#include "arenas/blocks/free_map.h"

static bool are_all_set(const uint64_t *groups, size_t first, size_t end)
{
    for (; first < end; first = round_down(first, GROUP_BLOCKS) + GROUP_BLOCKS) {
        size_t length = smaller(end - first, GROUP_BLOCKS - first % GROUP_BLOCKS);
        uint64_t mask = UINT64_MAX >> (GROUP_BLOCKS - length) << first % GROUP_BLOCKS;
        if ((groups[first / GROUP_BLOCKS] & mask) != mask)
            return false;
    }
    return true;
}

page_bits covered_pages(const class_shape *shape, uintptr_t start, const uint64_t *groups)
{
    size_t page = system_page_size();
    page_bits covered = 0;
    for (size_t at = round_up(start, page) - start; at + page <= shape->superblock_bytes;
         at += page) {
        size_t end = smaller((at + page - 1) / shape->size + 1, shape->blocks);
        if (are_all_set(groups, at / shape->size, end))
            covered |= (((page_bits)1 << page / SMALLEST_PAGE) - 1) << at / SMALLEST_PAGE;
    }
    return covered;
}

size_t unpurged_free_bytes(descriptor *superblock, uint32_t anchor, uintptr_t start)
{
    if (!anchor_is_half_free(anchor))
        return 0;
    const class_shape *shape = &class_shapes[anchor_class(anchor)];
    uint64_t groups[MOST_GROUPS] = {0};
    for (uint32_t group = 0; group < group_count(shape); group++)
        groups[group] = relaxed_load(&superblock->free_map[group]);
    return excess(bytes_in(covered_pages(shape, start, groups)), anchor_purged_bytes(anchor));
}
