/* NUMA_LARGE: every way to a large block obeys it, and no way to a smaller one does. */
#include "tests/numa/probe.h"

/* As a list of nodes: the block is shared evenly among them. */
static void require_on(void *block, size_t size, char **nodes)
{
    REQUIRE(block != NULL);
    block_set set = {&block, 1, size};
    write_blocks(&set);
    page_census census = count_pages(&set);
    size_t count = 0;
    while (nodes[count] != NULL)
        count++;
    size_t on_these = 0;
    for (size_t i = 0; i < count; i++) {
        REQUIRE_BETWEEN(100 * census.on_node[parse_number(nodes[i])] / census.total, 60 / count,
                        100);
        on_these += census.on_node[parse_number(nodes[i])];
    }
    REQUIRE_BETWEEN(100 * on_these / census.total, 99, 100);
}

static void *checked(void *block, size_t size, char **nodes)
{
    require_on(block, size, nodes);
    return block;
}

/* THRESHOLD_MIB OWN_NODE SMALL_NODE LARGE_NODE... */
static void only_large_blocks_land(char **arguments)
{
    size_t least = (size_t)parse_number(arguments[0]) * MIB;
    char *small_nodes[] = {arguments[2], NULL};
    char **nodes = arguments + 3;
    move_to_node(parse_number(arguments[1]));

    /* The second round reuses pages, and each kind of block follows a freed one of the other. */
    for (int round = 0; round < 2; round++) {
        free(checked(malloc(least - 1), least - 1, small_nodes));
        free(checked(malloc(least), least, nodes));
    }
    char *zeroed = calloc(1, least);
    REQUIRE(zeroed != NULL && zeroed[0] == 0 && zeroed[least - PAGE] == 0);
    free(checked(zeroed, least, nodes));
    free(checked(aligned_alloc(4 * MIB, least), least, nodes));
    checked(malloc(MEDIUM), MEDIUM, small_nodes);

    /* By now the block has room past the threshold, but has not been asked to use it. */
    char *growing = new_filled(MIB, 7);
    for (size_t size = 2 * MIB; size < least; size += size / 2)
        growing = realloc(growing, size);
    growing = checked(realloc(growing, least - 1), least - 1, small_nodes);
    growing = checked(realloc(growing, least), least, nodes);
    growing = checked(realloc(growing, 2 * least), 2 * least, nodes);
    REQUIRE(growing[MIB / 2 + 99] == 7);
    free(growing);
    free(checked(realloc(malloc(SMALL), least), least, nodes));
}

const probe_case large_block_cases[] = {
    {NAMED(only_large_blocks_land)},
    {0},
};
