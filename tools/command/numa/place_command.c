/* `nodalloc place`: moves a function's sampled blocks to other nodes while the process runs. */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>

#include "arenas/base/numbers.h"
#include "tools/command/commands.h"
#include "tools/command/numa/advice.h"
#include "tools/command/numa/mover.h"
#include "tools/command/numa/page_nodes.h"
#include "tools/command/numa/sites.h"
#include "tools/command/view/sheet.h"
#include "topology/kernel/inherited.h"

typedef struct {
    const char *function;
    mover moving;
    size_spread sizes;
    uint64_t unsampled; /* bytes of the function's that the samples only stand for */
    size_spread others; /* the blocks of all other functions */
} placing;

static node_list parse_list(const char *word)
{
    node_list list;
    if (!option_parse_nodes(formatted(":%s", word), &list))
        usage_error("%s is not a list of nodes: expected one such as 1, 0,2-3, all or !0",
                    quoted(word));
    return list;
}

/* The nodes of the list that have memory for the process. One that is named must be among them. */
static id_set choose_nodes(const heap_reading *reading, const node_list *list)
{
    inheritance limits;
    inheritance_read_from(&limits, formatted("/proc/%d/status", reading->process.thread), "");
    id_set present = machine_node_ids();
    const id_set *allowed = id_set_count(&limits.allowed) != 0 ? &limits.allowed : &present;

    id_set chosen = {0};
    node_mask known = {0};
    for (int node = 0, rank = 0; node < MAX_NODES; node++) {
        if (!id_set_has(allowed, (uint32_t)node))
            continue;
        int number = list->relative ? rank++ : node;
        node_mask_add(&known, number);
        if (node_mask_has(&list->numbers, number) != list->inverted)
            id_set_add(&chosen, (uint32_t)node);
    }
    for (int number = 0; number < MAX_NODES; number++) {
        if (!node_mask_has(&list->numbers, number) || node_mask_has(&known, number))
            continue;
        if (list->relative || !id_set_has(&present, (uint32_t)number))
            errx(EXIT_FAILURE, "there is no node %s%d; %s may use %s", list->relative ? "+" : "",
                 number, reading->title, nodes_string(allowed));
        if (!list->inverted)
            errx(EXIT_FAILURE, "node %d has no memory, or is outside the cpuset; %s may use %s",
                 number, reading->title, nodes_string(allowed));
    }
    if (id_set_count(&chosen) == 0)
        errx(EXIT_FAILURE, "the list leaves no node; %s may use %s", reading->title,
             nodes_string(allowed));
    return chosen;
}

static bool is_under(const named_stack *stack, const char *function)
{
    for (size_t depth = 0; depth < stack->callers.count; depth++)
        if (function_is_called(stack->callers.items[depth], function))
            return true;
    return false;
}

/* Returns whether the function has any. */
static bool move_blocks(placing *self, const heap_reading *reading)
{
    bool has_blocks = false;
    for (size_t i = 0; i < reading->block_count; i++) {
        const sampled_block *block = &reading->blocks[i];
        bool is_chosen = is_under(block->stack, self->function);
        size_spread_add(is_chosen ? &self->sizes : &self->others, block->size, block->weight);
        if (!is_chosen)
            continue;
        has_blocks = true;
        self->unsampled += excess(block->weight, block->size);
        mover_add(&self->moving, block->start, block->size);
    }
    mover_finish(&self->moving);
    return has_blocks;
}

static void print_fates(const placing *self)
{
    static const char *const fates[PAGE_FATES] = {
        [PAGE_IN_PLACE] = "was there already",
        [PAGE_ABSENT] = "could not move: it was never written, or is in swap",
        [PAGE_SHARED] = "could not move: another process shares it, as after a fork",
        [PAGE_NO_ROOM] = "could not move: the node is full",
        [PAGE_BUSY] = "could not move: it is busy, or pinned for a device",
    };
    printf("Moved %s of %s to %s.\n", cell_of_size(self->moving.bytes[PAGE_MOVED]).text,
           printable(self->function), nodes_string(&self->moving.nodes));
    for (page_fate fate = PAGE_IN_PLACE; fate < PAGE_FATES; fate++)
        if (self->moving.bytes[fate] != 0)
            printf("%s %s.\n", cell_of_size(self->moving.bytes[fate]).text, fates[fate]);
    if (self->unsampled != 0)
        printf("About %s could not move: it is in small blocks that were not sampled.\n",
               cell_of_size(self->unsampled).text);
}

static void print_setting(const placing *self, const heap_reading *reading)
{
    const char *setting = setting_for(&self->sizes, &self->moving.nodes);
    size_t threshold = size_spread_threshold(&self->sizes);
    if (threshold == 0) {
        printf("No setting places these blocks alone, since many are small.\n"
               "For the whole heap, set %s.\n",
               setting);
    } else {
        printf("To have this from the start, set %s.\n", setting);
        uint64_t others = 0;
        for (size_t bit = highest_bit(threshold); bit < SIZE_BITS; bit++)
            others += self->others.bytes[bit];
        if (others != 0)
            printf("That would also place %s of other functions' large blocks.\n",
                   cell_of_size(others).text);
    }
    if (reading->placing == NULL && kernel_is_balancing())
        puts(
            "Until then, the kernel's balancing (kernel.numa_balancing) may move the pages again.");
}

int place_command(const arguments *given)
{
    node_list list = parse_list(given->operands.items[1]);
    heap_reading reading = heap_reading_take(given->pid);
    placing *self = allocate(1, sizeof *self);
    self->function = given->operands.items[0];
    self->moving.thread = reading.process.thread;
    self->moving.nodes = choose_nodes(&reading, &list);
    if (!reading.has_samples)
        errx(EXIT_FAILURE, "%s does not sample its blocks: start it with 'nodalloc run --profile'",
             reading.title);
    if (!heap_reading_name_sites(&reading))
        return EXIT_FAILURE;
    if (!move_blocks(self, &reading))
        errx(EXIT_FAILURE,
             "%s holds no sampled block in %s: 'nodalloc numa %d' lists those that do",
             quoted(self->function), reading.title, reading.process.pid);

    const uint64_t *bytes = self->moving.bytes;
    if (self->moving.error != 0)
        errx(EXIT_FAILURE, "stopped after moving %s: %s", cell_of_size(bytes[PAGE_MOVED]).text,
             page_nodes_explain(self->moving.error));
    print_fates(self);
    print_setting(self, &reading);
    bool is_refused = bytes[PAGE_SHARED] + bytes[PAGE_NO_ROOM] + bytes[PAGE_BUSY] != 0;
    return is_refused && bytes[PAGE_MOVED] == 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
