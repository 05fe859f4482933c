/* What VERBOSE prints at start-up. */
#include <string.h>

#include "src/options/settings.h"
#include "src/report/report_format.h"

#define LEAD "nodalloc: "

enum { CPU_LIST_BYTES = 512 }; /* a longer list would be no use on a terminal */

static void write_findings(text *out, const char *findings)
{
    for (; findings != NULL && *findings != '\0'; findings++) {
        if (out->column == 0)
            text_put(out, LEAD);
        text_char(out, *findings);
    }
    if (out->column != 0)
        text_char(out, '\n');
}

static void write_arena(text *out, const topology *found, uint32_t index)
{
    char cpus[CPU_LIST_BYTES];
    size_t length = topology_format_cpus(found, index, cpus, sizeof cpus);
    int32_t node = found->arena_node[index];
    text_put(out, LEAD "arena ");
    text_unsigned(out, index);
    if (node == NO_NODE) {
        text_put(out, ": any node");
    } else {
        text_put(out, ": node ");
        text_signed(out, found->nodes[node].id);
    }
    text_put(out, ", cpus ");
    text_put(out, length == 0 ? "none" : cpus);
    text_put(out, length < sizeof cpus ? "\n" : "...\n");
}

static void write_option(text *out, const topology *found, option_id id)
{
    const char *file = option_table[id].kind == TAKES_PATH ? setting_path(id) : "";
    text_put(out, LEAD);
    option_write_variable(out, id);
    text_char(out, '=');
    if (file[0] != '\0')
        text_quoted(out, file, strlen(file), PATH_MAX);
    else
        option_write_value(out, id, setting(id));
    option_write_nodes(out, nodes_listed(found, id));
    text_char(out, '\n');
}

void report_verbose(text *out, const topology *found)
{
    report_title(out);
    text_char(out, '\n');
    write_findings(out, found->findings);
    for (uint32_t index = 0; index < found->arena_count; index++)
        write_arena(out, found, index);
    for (option_id id = 0; id < OPTION_COUNT; id++)
        write_option(out, found, id);
}
