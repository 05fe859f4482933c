#include "arenas/superblock.h"

#include <string.h>

#include "arenas/arena.h"
#include "arenas/mapping.h"
#include "arenas/misuse.h"

enum {
    GROUP_BLOCKS = 64,
    MOST_GROUPS = MOST_BLOCKS / GROUP_BLOCKS,
    PREFETCH_DISTANCE = 16,
    PRUNE_AT_ONCE = 4,
};

/* The free list lies in the free blocks. One node stands for any of the 64 blocks of its group, so
 * that neighbours cost one write between them. The anchor's count ends the list. */
typedef struct {
    uint64_t blocks;
    uint32_t next; /* the index of the block that holds the next node */
} __attribute__((may_alias)) free_node;

_Static_assert(sizeof(free_node) <= BLOCK_ALIGNMENT, "a node fits the smallest block");

typedef struct {
    char *start;
    const class_shape *shape;
    free_node *last;
    uint32_t first, count;
} free_list;

static uint64_t anchor_of(uint32_t first, uint32_t count)
{
    return (uint64_t)first << 32 | count;
}

static uint32_t anchor_first(uint64_t anchor)
{
    return (uint32_t)(anchor >> 32);
}

static uint32_t anchor_count(uint64_t anchor)
{
    return (uint32_t)anchor;
}

static free_list empty_list(const descriptor *superblock)
{
    return (free_list){.start = superblock->pages.start, .shape = &class_shapes[superblock->class]};
}

static void *block_at(const free_list *list, uint32_t index)
{
    return list->start + (size_t)index * list->shape->size;
}

static void list_add(free_list *self, uint32_t group, uint64_t blocks)
{
    uint32_t index = group * GROUP_BLOCKS + lowest_bit(blocks);
    free_node *node = block_at(self, index);
    *node = (free_node){blocks, self->first};
    self->first = index;
    if (self->last == NULL)
        self->last = node;
}

/* An EMPTY descriptor waits on its stack for a fill, which may never come. */
static void prune(arena *home, size_class class)
{
    tagged_stack *partial = &home->classes[class].partial;
    for (uint32_t i = 0; i < PRUNE_AT_ONCE; i++) {
        descriptor *top = stack_peek(partial);
        if (top == NULL || anchor_count(relaxed_load(&top->anchor)) != class_shapes[class].blocks)
            return;
        top = stack_pop(partial);
        if (top == NULL)
            return;
        /* Acquire: the thread that emptied it has finished reading it. */
        if (anchor_count(shared_load(&top->anchor, acquire)) == class_shapes[class].blocks)
            descriptor_retire(home, top);
        else
            stack_push(partial, &top->entry);
    }
}

static void give_pages(arena *home, page_run pages)
{
    if (EXTENDED)
        page_source_give(&home->pages, pages);
    else
        mapping_destroy(pages);
}

static void release_pages(arena *home, size_class class, page_run pages)
{
    /* First, because the next holder of the pages writes these entries. */
    page_map_set(pages.start, pages.size, 0, 0);
    counter_subtract(&home->classes[class].superblocks, 1);
    give_pages(home, pages);
}

static void return_list(descriptor *superblock, const free_list *list)
{
    /* After the CAS the descriptor may be anyone's. */
    arena *home = descriptor_home(superblock);
    page_run pages = superblock->pages;
    size_class class = superblock->class;

    uint64_t old = shared_load(&superblock->anchor, relaxed);
    uint32_t count = 0;
    do {
        count = anchor_count(old) + list->count;
        if (count > list->shape->blocks)
            misuse("double free", list->last);
        list->last->next = anchor_first(old);
        /* Release: whoever takes the list must see its nodes. Acquire: if this empties the
         * superblock, every other use of its pages comes before their release. */
    } while (
        !shared_cas(&superblock->anchor, &old, anchor_of(list->first, count), acq_rel, relaxed));

    bool was_full = anchor_count(old) == 0;
    if (count < list->shape->blocks) {
        if (was_full)
            stack_push(&home->classes[class].partial, &superblock->entry);
        return;
    }
    release_pages(home, class, pages);
    if (was_full)
        descriptor_retire(home, superblock);
    else
        prune(home, class);
}

/* Two pointers to a store, since this is most of the cost of a fresh block. */
static void deal_whole_group(void **blocks, const char *base, size_t size)
{
    typedef uintptr_t pair __attribute__((vector_size(2 * sizeof(void *))));
    pair next = {(uintptr_t)base + (GROUP_BLOCKS - 1) * size,
                 (uintptr_t)base + (GROUP_BLOCKS - 2) * size};
#pragma GCC unroll 8
    for (size_t i = 0; i < GROUP_BLOCKS; i += 2) {
        memcpy(blocks + i, &next, sizeof next);
        next -= 2 * size;
    }
}

/* Hands out the lowest `want` of `count` free blocks, and returns the others to the anchor. */
static size_t deal(descriptor *superblock, uint64_t *groups, uint32_t count, void **blocks,
                   size_t want)
{
    free_list rest = empty_list(superblock);
    size_t size = rest.shape->size;
    size_t taken = smaller(want, count);
    uint32_t group = 0;
    for (size_t left = taken; left > 0; group++) {
        char *base = block_at(&rest, group * GROUP_BLOCKS);
        uint64_t bits = groups[group];
        if (bits == UINT64_MAX && left >= GROUP_BLOCKS) {
            left -= GROUP_BLOCKS;
            deal_whole_group(blocks + left, base, size);
            bits = 0;
        }
        for (; bits != 0 && left > 0; bits &= bits - 1)
            blocks[--left] = base + lowest_bit(bits) * size;
        groups[group] = bits;
    }
    rest.count = count - (uint32_t)taken;
    if (rest.count == 0)
        return taken;
    for (group--; group * GROUP_BLOCKS < rest.shape->blocks; group++) {
        if (groups[group] != 0)
            list_add(&rest, group, groups[group]);
    }
    return_list(superblock, &rest);
    return taken;
}

static uint32_t count_bits(uint64_t bits)
{
    return (bits & (bits - 1)) == 0 ? 1 : (uint32_t)__builtin_popcountll(bits);
}

/* The bits of a group that stand for real blocks. */
static uint64_t group_bits(const class_shape *shape, uint32_t group)
{
    uint32_t blocks = shape->blocks - group * GROUP_BLOCKS;
    return blocks >= GROUP_BLOCKS ? UINT64_MAX : ((uint64_t)1 << blocks) - 1;
}

/* Gathers a list into a bitmap, which puts the blocks in the order of their addresses. */
static void read_list(const descriptor *superblock, uint64_t anchor, uint64_t *groups)
{
    free_list list = empty_list(superblock);
    memset(groups, 0,
           EXTENDED ? MOST_GROUPS * sizeof *groups
                    : round_up(list.shape->blocks, GROUP_BLOCKS) / 8);
    uint32_t index = anchor_first(anchor);
    for (uint32_t left = anchor_count(anchor);;) {
        const free_node *node = block_at(&list, index);
        uint32_t group = index / GROUP_BLOCKS;
        uint64_t bits = node->blocks;
        uint32_t count = count_bits(bits);
        bool sound = bits != 0 && lowest_bit(bits) == index % GROUP_BLOCKS && count <= left &&
                     (bits & (groups[group] | ~group_bits(list.shape, group))) == 0;
        left -= count;
        index = node->next;
        if (!sound || (left != 0 && index >= list.shape->blocks))
            misuse("double free, or write to a freed block", node);
        groups[group] |= bits;
        if (left == 0)
            return;
    }
}

static void set_home(descriptor *superblock, arena *home)
{
    /* Release: a flusher that reads it goes on to use the arena. */
    shared_store(&superblock->home, home, release);
    page_map_set(superblock->pages.start, superblock->pages.size,
                 route_of(home->number, superblock->class), superblock->entry.id);
}

size_t superblock_fill(arena *self, descriptor *superblock, void **blocks, size_t want)
{
    /* Acquire: pairs with every flush that built the list. */
    uint64_t anchor = shared_update(exchange, &superblock->anchor, anchor_of(0, 0), acquire);
    if (anchor_count(anchor) == class_shapes[superblock->class].blocks) {
        descriptor_retire(self, superblock);
        return 0;
    }
    /* We hold blocks, so it cannot become EMPTY. A flush that still goes by the old home only puts
     * it on that arena's stack, whose next fill comes here in turn. */
    if (relaxed_load(&superblock->home) != self ||
        route_home(page_map_route(superblock->pages.start)) != self->number)
        set_home(superblock, self);
    uint64_t groups[MOST_GROUPS];
    read_list(superblock, anchor, groups);
    return deal(superblock, groups, anchor_count(anchor), blocks, want);
}

size_t superblock_create(arena *self, size_class class, page_run pages, void **blocks, size_t want)
{
    descriptor *superblock = descriptor_create(self);
    if (superblock == NULL) {
        give_pages(self, pages);
        return 0;
    }
    superblock->pages = pages;
    superblock->class = class;
    relaxed_store(&superblock->anchor, anchor_of(0, 0));
    set_home(superblock, self);
    counter_add(&self->classes[class].superblocks, 1);

    const class_shape *shape = &class_shapes[class];
    uint64_t groups[MOST_GROUPS] = {0};
    for (uint32_t group = 0; group * GROUP_BLOCKS < shape->blocks; group++)
        groups[group] = group_bits(shape, group);
    return deal(superblock, groups, shape->blocks, blocks, want);
}

/* For the thread that holds every block: the superblock is FULL, and nobody else can reach it. */
static void release_whole(descriptor *superblock)
{
    arena *home = descriptor_home(superblock);
    if (anchor_count(relaxed_load(&superblock->anchor)) != 0)
        misuse("double free", superblock->pages.start);
    release_pages(home, superblock->class, superblock->pages);
    descriptor_retire(home, superblock);
}

/* How many of the first `most` blocks follow each other at this distance. */
static size_t stride_length(void *const *blocks, size_t most, uintptr_t stride)
{
    uintptr_t expected = (uintptr_t)blocks[0];
    size_t length = 1;
#pragma GCC unroll 4
    for (; length < most; length++) {
        expected += stride;
        if ((uintptr_t)blocks[length] != expected)
            break;
    }
    return length;
}

/* Programs often free blocks in the order of their addresses, or the reverse. Returns how many of
 * them, from the first on, are such neighbours in its group, and sets `bits` to them. */
static size_t take_neighbours(const class_shape *shape, uint32_t index, void *const *blocks,
                              size_t count, uint64_t *bits)
{
    uint32_t place = index % GROUP_BLOCKS;
    uintptr_t stride = count > 1 ? (uintptr_t)blocks[1] - (uintptr_t)blocks[0] : 0;
    size_t length = 1;
    if (stride == shape->size) {
        length = stride_length(
            blocks, smaller(count, smaller(GROUP_BLOCKS - place, shape->blocks - index)), stride);
    } else if (-stride == shape->size) {
        length = stride_length(blocks, smaller(count, place + 1), stride);
        place -= (uint32_t)length - 1;
    }
    *bits = UINT64_MAX >> (GROUP_BLOCKS - length) << place;
    return length;
}

/* Links the leading blocks that lie in one superblock. Returns their number. */
static size_t flush_run(descriptor *superblock, void *const *blocks, size_t count)
{
    free_list list = empty_list(superblock);
    size_t span = (size_t)list.shape->blocks * list.shape->size;
    uint32_t group = 0;
    uint64_t bits = 0;
    size_t done = 0;
    while (done < count) {
        size_t offset = (uintptr_t)blocks[done] - (uintptr_t)list.start;
        if (offset >= span)
            break;
        uint32_t index = class_block_index(list.shape, offset);
        if (index / GROUP_BLOCKS != group) {
            if (bits != 0)
                list_add(&list, group, bits);
            group = index / GROUP_BLOCKS;
            bits = 0;
        }
        uint64_t more = 0;
        size_t length = take_neighbours(list.shape, index, blocks + done, count - done, &more);
        if (unlikely((bits & more) != 0))
            misuse("double free", block_at(&list, group * GROUP_BLOCKS + lowest_bit(bits & more)));
        bits |= more;
        done += length;
    }
    if (bits == 0)
        misuse("invalid pointer", blocks[0]);
    list.count = (uint32_t)done;
    if (done == list.shape->blocks && list.last == NULL) { /* its pages need no touch */
        release_whole(superblock);
        return done;
    }
    list_add(&list, group, bits);
    return_list(superblock, &list);
    return done;
}

void superblock_flush_one(descriptor *superblock, void *block)
{
    free_list list = empty_list(superblock);
    uint32_t index = class_block_index(list.shape, (size_t)((char *)block - list.start));
    if (unlikely(index >= list.shape->blocks || block != block_at(&list, index)))
        misuse("invalid pointer, inside a block", block);
    if (list.shape->blocks == 1) {
        release_whole(superblock);
        return;
    }
    list.count = 1;
    list_add(&list, index / GROUP_BLOCKS, (uint64_t)1 << index % GROUP_BLOCKS);
    return_list(superblock, &list);
}

size_t superblock_flush(size_class class, void *const *blocks, size_t count)
{
    size_t runs = 0;
    size_t fetched = 0;
    for (size_t done = 0; done < count; runs++) {
        /* With scattered blocks, each CAS would otherwise wait for two cache misses. */
        if (done + 1 < count && !in_same_unit(blocks[done], blocks[done + 1])) {
            size_t ahead = smaller(done + PREFETCH_DISTANCE, count);
            for (fetched = larger(fetched, done); fetched < ahead; fetched++) {
                __builtin_prefetch(blocks[fetched], 1);
                __builtin_prefetch(metadata_at(page_map_descriptor(blocks[fetched])), 1);
            }
        }
        descriptor *superblock = descriptor_of_live(blocks[done]);
        if (superblock->class != class)
            misuse("double free", blocks[done]);
        done += flush_run(superblock, blocks + done, count - done);
    }
    return runs;
}
