/* nodalloc options */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "src/text/json.h"
#include "tools/command/commands.h"
#include "topology/kernel/resources.h"

enum { BUFFER_BYTES = 16 << 10, INDENT = 4 };

static const char *present_value(const option_values *values, option_id id)
{
    return option_table[id].kind == TAKES_PATH
               ? option_path(values, id)
               : value_with_nodes(id, values->value[id], option_nodes(values, id));
}

/* NULL unless the environment has a bad value for the option. */
static const char *fault_of(option_id id)
{
    const char *value = options_lookup(environ, id);
    uint64_t parsed = 0;
    return value != NULL && option_parse(id, value, &parsed) == VALUE_BAD ? refusal(id, value)
                                                                          : NULL;
}

static void print_text(const option_values *values)
{
    for (option_id id = 0; id < OPTION_COUNT; id++) {
        const option *entry = &option_table[id];
        const char *fault = fault_of(id);
        printf("%s=%s%s\n", variable_name(id), printable(present_value(values, id)),
               values->given[id] ? "  (set)" : "");
        if (fault != NULL)
            print_wrapped(formatted("BAD VALUE, ignored: %s.", fault), INDENT);
        print_wrapped(entry->meaning, INDENT);
        print_wrapped(formatted("Takes %s. Default: %s.", entry->accepts, default_string(id)),
                      INDENT);
    }
}

static void print_json(const option_values *values)
{
    text out = begin_output();
    json_writer json = json_to(&out);
    json_begin_object(&json, NULL);
    for (option_id id = 0; id < OPTION_COUNT; id++) {
        const option *entry = &option_table[id];
        const char *fault = fault_of(id);
        json_begin_object(&json, entry->name);
        json_string(&json, "variable", variable_name(id));
        json_string(&json, "value", present_value(values, id));
        json_bool(&json, "set", values->given[id]);
        if (fault != NULL)
            json_string(&json, "error", fault);
        json_string(&json, "default", default_string(id));
        json_string(&json, "accepts", entry->accepts);
        json_string(&json, "meaning", entry->meaning);
        json_bool(&json, "changeable", entry->changeable);
        json_end_object(&json);
    }
    json_end_object(&json);
    end_output(&out);
}

int options_command(bool json)
{
    char buffer[BUFFER_BYTES];
    text complaints = text_to_fd(STDERR_FILENO, buffer, sizeof buffer);
    option_values values;
    unsigned faults = options_read_to(&values, environ, &complaints);
    topology_request request = options_topology_request(&values, environ);
    const topology *layout = topology_start(&request);
    uint32_t cpus = layout->cpu_count;
    text_put(&complaints, layout->complaints);
    faults += layout->complaints[0] != '\0';
    options_scale_defaults(&values, resources_read("", cpus, BUDGET_BASE_CPUS).cpu_count);

    if (json)
        print_json(&values);
    else
        print_text(&values);
    /* The complaints come last, where they stay on the screen. */
    fflush(stdout);
    text_flush(&complaints);
    return faults == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
