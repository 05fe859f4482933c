/* `nodalloc topology`: the machine's nodes, and the arenas that the options lay over them. */
#include <err.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "src/text/json.h"
#include "tools/command/commands.h"
#include "tools/command/hwloc_answer.h"
#include "tools/command/node_facts.h"
#include "topology/base/id_set.h"
#include "topology/base/machine.h"

enum {
    CPU_LIST_BYTES = ID_LIMIT * sizeof "8191",
    CELL_BYTES = 32, /* any 64-bit number with its unit */
    OUTPUT_BYTES = 4096,
};

/* Where columns end. A list of CPUs has no bound, so it comes last. */
enum { ID_END = 5, MEMORY_END = 16, USABLE_END = 24, ARENA_NODE_END = 12, DISTANCE_WIDTH = 5 };

static const char *const policy_names[] = {[PLACE_NONE] = "none",
                                           [PLACE_PREFER] = "prefer",
                                           [PLACE_BIND] = "bind",
                                           [PLACE_INTERLEAVE] = "interleave"};

/* The result of this and of arena_cpus is valid until the next call. */
static const char *node_cpus(const machine *found, uint32_t node)
{
    static char list[CPU_LIST_BYTES];
    id_set cpus = machine_cpus_of_node(found, node);
    id_set_format(&cpus, list, sizeof list);
    return list;
}

static const char *arena_cpus(const topology *layout, uint32_t arena)
{
    static char list[CPU_LIST_BYTES];
    topology_format_cpus(layout, arena, list, sizeof list);
    return list;
}

static int arena_node_id(const topology *layout, uint32_t arena)
{
    int32_t node = layout->arena_node[arena];
    return node == NO_NODE ? NO_NODE : layout->nodes[node].id;
}

static bool has_distances(const machine *found)
{
    return node_distance(found, 0, 0) != 0;
}

static void write_json_node(json_writer *json, const machine *found, uint32_t node,
                            const char *kind)
{
    node_memory memory = node_memory_of(found, node);
    json_begin_object(json, NULL);
    json_signed(json, "id", found->nodes[node].id);
    json_string(json, "cpus", node_cpus(found, node));
    json_unsigned(json, "memory", memory.total);
    json_bool(json, "usable", found->nodes[node].usable);
    json_begin_array(json, "distances");
    for (uint32_t to = 0; has_distances(found) && to < found->node_count; to++)
        json_unsigned(json, NULL, node_distance(found, node, to));
    json_end_array(json);
    if (memory.free_is_known)
        json_unsigned(json, "free", memory.free);
    if (kind != NULL)
        json_string(json, "kind", kind);
    json_end_object(json);
}

static void write_json(text *out, const machine *found, const topology *layout)
{
    json_writer json = json_to(out);
    json_begin_object(&json, NULL);
    json_unsigned(&json, "format", 1);
    json_bool(&json, "this_system", found->is_this_system);
    json_string(&json, "policy", policy_names[layout->policy]);
    const char **kinds = node_kinds(found);
    json_begin_array(&json, "nodes");
    for (uint32_t node = 0; node < found->node_count; node++)
        write_json_node(&json, found, node, kinds[node]);
    json_end_array(&json);
    free(kinds);
    json_begin_array(&json, "arenas");
    for (uint32_t arena = 0; arena < layout->arena_count; arena++) {
        json_begin_object(&json, NULL);
        json_signed(&json, "node", arena_node_id(layout, arena));
        json_string(&json, "cpus", arena_cpus(layout, arena));
        json_end_object(&json);
    }
    json_end_array(&json);
    json_end_object(&json);
    text_char(out, '\n');
}

static void write_number(text *out, int64_t number, size_t end)
{
    char digits[CELL_BYTES];
    text cell = text_to_buffer(digits, sizeof digits);
    text_signed(&cell, number);
    text_right(out, text_string(&cell), end);
}

static void end_row_with(text *out, const char *words)
{
    text_put(out, "  ");
    text_put(out, words[0] != '\0' ? words : "none");
    text_char(out, '\n');
}

static void write_nodes(text *out, const machine *found)
{
    text_put(out, "\n node     memory  usable  cpus\n");
    for (uint32_t node = 0; node < found->node_count; node++) {
        char size[CELL_BYTES];
        text cell = text_to_buffer(size, sizeof size);
        uint64_t memory = node_memory_of(found, node).total;
        if (memory != 0)
            text_human_size(&cell, memory);
        else
            text_put(&cell, found->nodes[node].usable ? "unknown" : "none");
        write_number(out, found->nodes[node].id, ID_END);
        text_right(out, text_string(&cell), MEMORY_END);
        text_right(out, found->nodes[node].usable ? "yes" : "no", USABLE_END);
        end_row_with(out, node_cpus(found, node));
    }
}

static void write_free_memory(text *out, const machine *found)
{
    if (!node_memory_of(found, 0).free_is_known)
        return;
    text_put(out, "\n node       free\n");
    for (uint32_t node = 0; node < found->node_count; node++) {
        char size[CELL_BYTES];
        text cell = text_to_buffer(size, sizeof size);
        text_human_size(&cell, node_memory_of(found, node).free);
        write_number(out, found->nodes[node].id, ID_END);
        text_right(out, text_string(&cell), MEMORY_END);
        text_char(out, '\n');
    }
}

static void write_kinds(text *out, const machine *found)
{
    const char **kinds = node_kinds(found);
    text_put(out, "\n node  kind of memory\n");
    for (uint32_t node = 0; node < found->node_count; node++) {
        write_number(out, found->nodes[node].id, ID_END);
        end_row_with(out, kinds[node] != NULL ? kinds[node] : "");
    }
    free(kinds);
}

static void write_distances(text *out, const machine *found)
{
    if (!has_distances(found)) {
        text_put(out, "\ndistances are unknown\n");
        return;
    }
    text_put(out, "\ndistances\n node");
    for (uint32_t to = 0; to < found->node_count; to++)
        write_number(out, found->nodes[to].id, out->column + DISTANCE_WIDTH);
    text_char(out, '\n');
    for (uint32_t from = 0; from < found->node_count; from++) {
        write_number(out, found->nodes[from].id, ID_END);
        for (uint32_t to = 0; to < found->node_count; to++)
            write_number(out, node_distance(found, from, to), out->column + DISTANCE_WIDTH);
        text_char(out, '\n');
    }
}

static void write_arenas(text *out, const topology *layout)
{
    text_put(out, "\narena   node  cpus\n");
    for (uint32_t arena = 0; arena < layout->arena_count; arena++) {
        int id = arena_node_id(layout, arena);
        write_number(out, arena, ID_END);
        if (id == NO_NODE)
            text_right(out, "any", ARENA_NODE_END);
        else
            write_number(out, id, ARENA_NODE_END);
        end_row_with(out, arena_cpus(layout, arena));
    }
}

int topology_variable_command(void)
{
    unsetenv(HANDOVER_VARIABLE);
    const char *assignment = hwloc_answer();
    if (assignment == NULL)
        errx(EXIT_FAILURE, "cannot describe this machine: 'nodalloc topology' says what is known");
    puts(assignment);
    return EXIT_SUCCESS;
}

int topology_command(const option_values *options, bool json)
{
    topology_request request = options_topology_request(options, environ);
    request.asks_hwloc = true; /* as `nodalloc run` does */
    /* With NUMA off the allocator looks for no nodes, but the user still wants to see them. */
    const machine *found = NULL;
    if (request.numa == NUMA_OFF) {
        topology_request survey = {.asks_hwloc = true, .environment = environ};
        found = topology_start(&survey)->machine;
    }
    const topology *layout = topology_start(&request);
    if (found == NULL)
        found = layout->machine;
    fputs(layout->complaints, stderr);

    char buffer[OUTPUT_BYTES];
    text out = text_to_fd(STDOUT_FILENO, buffer, sizeof buffer);
    if (json) {
        write_json(&out, found, layout);
    } else {
        text_put(&out, layout->findings);
        write_nodes(&out, found);
        write_free_memory(&out, found);
        write_kinds(&out, found);
        write_distances(&out, found);
        write_arenas(&out, layout);
    }
    int error = text_flush(&out);
    /* A reader that has seen enough, such as head, is no fault to report. */
    if (error != 0 && error != EPIPE)
        fprintf(stderr, "nodalloc: cannot write the output: %s\n", strerror(error));
    return error == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
