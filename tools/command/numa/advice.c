#include "tools/command/numa/advice.h"

#include <math.h>

#include "arenas/base/numbers.h"
#include "tools/command/view/sheet.h"
#include "tools/command/words.h"

/* A main thread that only waits skews the shares of two workers by a sixth, so more than that. */
#define MOST_MISPLACED_SHARE 0.25

enum { NEARLY_ALL_PER_CENT = 90 };

void size_spread_add(size_spread *self, size_t block_size, uint64_t bytes)
{
    self->bytes[highest_bit(block_size | 1)] += bytes;
}

size_t size_spread_threshold(const size_spread *self)
{
    uint64_t total = 0;
    for (size_t bit = 0; bit < SIZE_BITS; bit++)
        total += self->bytes[bit];
    uint64_t below = 0;
    size_t threshold = 0;
    for (size_t bit = 0; (size_t)1 << bit <= USUAL_LARGE_MIN; below += self->bytes[bit++])
        if ((size_t)1 << bit >= LEAST_LARGE_MIN &&
            (total - below) * 100 >= total * NEARLY_ALL_PER_CENT)
            threshold = (size_t)1 << bit;
    return threshold;
}

char *list_string(const id_set *nodes)
{
    size_t size = id_set_format(nodes, NULL, 0) + 1;
    char *list = allocate(size, 1);
    id_set_format(nodes, list, size);
    return list;
}

char *nodes_string(const id_set *nodes)
{
    return formatted("node%s %s", id_set_count(nodes) == 1 ? "" : "s", list_string(nodes));
}

char *setting_for(const size_spread *sizes, const id_set *nodes)
{
    size_t threshold = size_spread_threshold(sizes);
    char *setting =
        formatted("NODALLOC_NUMA%s=%s:%s", threshold != 0 ? "_LARGE" : "",
                  id_set_count(nodes) == 1 ? "prefer" : "interleave", list_string(nodes));
    if (threshold == 0 || threshold == USUAL_LARGE_MIN)
        return setting;
    return formatted("%s NODALLOC_NUMA_LARGE_MIN=%zuM", setting, threshold / MIB);
}

static id_set nodes_with_threads(const census *found)
{
    id_set nodes = {0};
    for (size_t index = 0; index < found->node_count; index++)
        if (found->nodes[index].threads != 0)
            id_set_add(&nodes, (uint32_t)found->nodes[index].node);
    return nodes;
}

id_set nodes_to_advise(const census *found)
{
    id_set nodes = nodes_with_threads(found);
    bool has_several = id_set_count(&nodes) > 1;
    for (uint32_t node = 0; has_several && node < MAX_NODES; node++)
        if (id_set_has(&found->open_nodes, node))
            id_set_add(&nodes, node);
    return nodes;
}

static uint64_t sum_of(const census *found, const uint64_t *on)
{
    uint64_t total = 0;
    for (size_t index = 0; index < found->node_count; index++)
        total += on[index];
    return total;
}

/* Memory may be shared out by the nodes' numbers of threads, or evenly among the nodes that have
 * any, or that may have: threads that mostly sleep skew the first, and threads move. */
bool matches_threads(const census *found, const uint64_t *on)
{
    id_set busy = nodes_with_threads(found);
    double total = (double)sum_of(found, on);
    double threads = 0;
    for (size_t index = 0; index < found->node_count; index++)
        threads += (double)found->nodes[index].threads;
    if (total == 0 || threads == 0)
        return true;
    double beyond_threads = 0;
    double beyond_even = 0;
    double beyond_open = 0;
    id_set open = nodes_to_advise(found);
    for (size_t index = 0; index < found->node_count; index++) {
        double share = (double)on[index] / total;
        double own = (double)found->nodes[index].threads;
        beyond_threads += fmax(share - own / threads, 0);
        beyond_even += fmax(share - (own != 0 ? 1.0 / id_set_count(&busy) : 0), 0);
        bool is_open = id_set_has(&open, (uint32_t)found->nodes[index].node);
        beyond_open += fmax(share - (is_open ? 1.0 / id_set_count(&open) : 0), 0);
    }
    return fmin(beyond_threads, fmin(beyond_even, beyond_open)) < MOST_MISPLACED_SHARE;
}

char *describe_placement(const census *found, const uint64_t *on)
{
    uint64_t total = sum_of(found, on);
    id_set holders = {0};
    uint64_t held = 0;
    size_t fullest = 0;
    for (size_t index = 0; index < found->node_count; index++)
        fullest = on[index] > on[fullest] ? index : fullest;
    for (size_t index = 0; index < found->node_count; index++) {
        if (on[index] * 2 >= on[fullest]) {
            id_set_add(&holders, (uint32_t)found->nodes[index].node);
            held += on[index];
        }
    }
    id_set busy = nodes_with_threads(found);
    return formatted("%s, %s on %s; the threads run on %s", cell_of_size(total).text,
                     held == total ? "all" : cell_of_share(held, total).text,
                     nodes_string(&holders), nodes_string(&busy));
}
