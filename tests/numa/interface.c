/* The node functions of nodalloc.h. Each case runs on node 0. */
#include <errno.h>
#include <malloc.h>

#include "tests/numa/probe.h"

enum { CALLS_PAST_ANY_HEARTBEAT = 20000, MARK = 0x5a };

static const size_t sizes[] = {1, SMALL, MEDIUM, LARGE, VERY_LARGE};

static void require_on_node(void *block, size_t size, int node)
{
    REQUIRE(block != NULL && malloc_usable_size(block) >= size);
    REQUIRE_BETWEEN(nodalloc_node_of(block), node, node);
    REQUIRE(per_cent_on(&(block_set){&block, 1, size}, node) == 100);
}

static void require_malloc_on_node(size_t size, int node)
{
    void *block = malloc(size);
    require_on_node(block, size, node);
    free(block);
}

/* NODE... */
static void blocks_lie_on_the_named_node(char **nodes)
{
    move_to_node(0);
    for (; *nodes != NULL; nodes++) {
        int node = parse_number(*nodes);
        for (size_t i = 0; i < COUNT_OF(sizes); i++) {
            block_set set = block_set_create(sizes[i], sizes[i] < LARGE ? 100 * sizes[i] : 0);
            for (size_t j = 0; j < set.count; j++) {
                set.blocks[j] = nodalloc_malloc_on_node(set.size, node);
                require_on_node(set.blocks[j], set.size, node);
            }
            free_blocks(&set);
        }
        void *empty = nodalloc_malloc_on_node(0, node);
        REQUIRE(empty != NULL && nodalloc_node_of(empty) == node);
        free(empty);
    }
}

static void *free_foreign_blocks_then_allocate(void *node)
{
    for (size_t i = 0; sizes[i] < VERY_LARGE; i++) {
        for (int round = 0; round < 50; round++) {
            free(nodalloc_malloc_on_node(sizes[i], *(int *)node));
            require_malloc_on_node(sizes[i], 0);
        }
    }
    return NULL;
}

/* NODE */
static void a_freed_block_of_another_node_is_not_reused_here(char **arguments)
{
    int node = parse_number(arguments[0]);
    join_thread(start_on_node(0, free_foreign_blocks_then_allocate, &node));
}

/* NODE */
static void aligned_blocks_lie_on_the_named_node(char **arguments)
{
    int node = parse_number(arguments[0]);
    move_to_node(0);
    for (size_t alignment = 1; alignment <= VERY_LARGE; alignment *= 4) {
        for (size_t i = 0; sizes[i] < VERY_LARGE; i++) {
            void *block = nodalloc_aligned_alloc_on_node(alignment, sizes[i], node);
            REQUIRE((uintptr_t)block % alignment == 0);
            require_on_node(block, sizes[i], node);
            free(block);
        }
    }
    void *block = nodalloc_aligned_alloc_on_node(4 * MIB, VERY_LARGE, node);
    REQUIRE((uintptr_t)block % (4 * MIB) == 0);
    require_on_node(block, VERY_LARGE, node);
    free(block);
    REQUIRE(nodalloc_aligned_alloc_on_node(48, SMALL, node) == NULL && errno == EINVAL);
    REQUIRE(nodalloc_aligned_alloc_on_node(0, SMALL, node) == NULL && errno == EINVAL);
}

/* NODE. The mark stays clear of the first byte, which require_on_node writes. */
static void realloc_keeps_the_node(char **arguments)
{
    static const size_t steps[] = {SMALL, MEDIUM, LARGE, 4 * LARGE, 40 * MIB, 48 * MIB,
                                   LARGE, MEDIUM, 16,    40 * MIB,  16};
    int node = parse_number(arguments[0]);
    move_to_node(0);
    char *block = nodalloc_malloc_on_node(16, node);
    REQUIRE(block != NULL);
    memset(block + 1, MARK, 15);
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        block = realloc(block, steps[i]);
        require_on_node(block, steps[i], node);
        REQUIRE(filled(block + 1, MARK, 15));
    }
    free(block);
}

static void *settle_on_node(void *argument)
{
    int node = *(int *)argument;
    for (size_t i = 0; sizes[i] < VERY_LARGE; i++)
        require_malloc_on_node(sizes[i], 0);
    REQUIRE(nodalloc_set_thread_node(node) == 0);
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        require_malloc_on_node(sizes[i], node);
    for (int i = 0; i < CALLS_PAST_ANY_HEARTBEAT; i++)
        free(malloc(SMALL));
    for (size_t i = 0; sizes[i] < VERY_LARGE; i++)
        require_malloc_on_node(sizes[i], node);
    REQUIRE(current_node() == 0);
    return NULL;
}

static void *settle_and_return(void *node)
{
    settle_on_node(node);
    REQUIRE(nodalloc_set_thread_node(-1) == 0);
    for (size_t i = 0; sizes[i] < VERY_LARGE; i++)
        require_malloc_on_node(sizes[i], 0);
    return NULL;
}

/* NODE. The second thread also shows that the first one's choice ended with it. */
static void a_thread_is_served_from_the_node_that_it_sets(char **arguments)
{
    int node = parse_number(arguments[0]);
    join_thread(start_on_node(0, settle_on_node, &node));
    join_thread(start_on_node(0, settle_and_return, &node));
}

static void require_refusal(int node, int error)
{
    errno = 0;
    REQUIRE(nodalloc_malloc_on_node(SMALL, node) == NULL && errno == error);
    errno = 0;
    REQUIRE(nodalloc_aligned_alloc_on_node(64, VERY_LARGE, node) == NULL && errno == error);
    errno = 0;
    REQUIRE(node == -1 || (nodalloc_set_thread_node(node) == -1 && errno == error));
}

/* NODE... */
static void a_missing_node_gives_einval(char **nodes)
{
    for (; *nodes != NULL; nodes++)
        require_refusal(parse_number(*nodes), EINVAL);
}

/* NODE... */
static void an_unusable_node_gives_enodev(char **nodes)
{
    for (; *nodes != NULL; nodes++)
        require_refusal(parse_number(*nodes), ENODEV);
}

/* NODE */
static void an_impossible_size_gives_enomem(char **arguments)
{
    int node = parse_number(arguments[0]);
    REQUIRE(nodalloc_malloc_on_node(SIZE_MAX, node) == NULL && errno == ENOMEM);
    errno = 0;
    REQUIRE(nodalloc_aligned_alloc_on_node(PAGE, SIZE_MAX - 1, node) == NULL && errno == ENOMEM);
}

static void foreign_memory_has_no_node(char **arguments)
{
    REQUIRE(nodalloc_node_of(NULL) == -1);
    REQUIRE(nodalloc_node_of(arguments) == -1);
    REQUIRE(nodalloc_node_of(sizes) == -1);
}

static void *print_node_of_a_block(void *unused)
{
    void *block = malloc(SMALL);
    printf("%d\n", nodalloc_node_of(block));
    free(block);
    return unused;
}

/* NODE: prints the home of a block that a thread there allocates. */
static void print_home(char **arguments)
{
    join_thread(start_on_node(parse_number(arguments[0]), print_node_of_a_block, NULL));
}

const probe_case interface_cases[] = {
    {NAMED(blocks_lie_on_the_named_node)},
    {NAMED(a_freed_block_of_another_node_is_not_reused_here)},
    {NAMED(aligned_blocks_lie_on_the_named_node)},
    {NAMED(realloc_keeps_the_node)},
    {NAMED(a_thread_is_served_from_the_node_that_it_sets)},
    {NAMED(a_missing_node_gives_einval)},
    {NAMED(an_unusable_node_gives_enodev)},
    {NAMED(an_impossible_size_gives_enomem)},
    {NAMED(foreign_memory_has_no_node)},
    {NAMED(print_home)},
    {0},
};
