/* Options from the environment, and changes to them at run time. */
#include "src/options/options.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

/* A file saved on Windows may leave this in front of its first name. */
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

enum {
    SHOWN_NAME_BYTES = 60, /* twice the longest name, so a misspelling shows whole */
    COMPLAINT_BYTES = 512, /* holds the longest line, which is then one write */
};

typedef struct {
    const char *name; /* NULL if the entry is not ours */
    size_t length;
    const char *value;
    option_id id; /* OPTION_COUNT if the name is unknown */
} variable;

static bool starts_with(const char *string, const char *prefix)
{
    return strncmp(string, prefix, strlen(prefix)) == 0;
}

static variable split_entry(const char *entry)
{
    if (starts_with(entry, BYTE_ORDER_MARK))
        entry += strlen(BYTE_ORDER_MARK);
    const char *equals = starts_with(entry, OPTION_PREFIX) ? strchr(entry, '=') : NULL;
    if (equals == NULL || starts_with(entry, HANDOVER_VARIABLE "="))
        return (variable){.id = OPTION_COUNT};

    variable found = {.name = entry, .length = (size_t)(equals - entry), .value = equals + 1};
    found.id = option_find(found.name, found.length);
    if (found.id != OPTION_COUNT) {
        /* Only the exact name counts, or two spellings could set one option. */
        char buffer[SHOWN_NAME_BYTES];
        text exact = text_to_buffer(buffer, sizeof buffer);
        option_write_variable(&exact, found.id);
        if (strncmp(text_string(&exact), found.name, found.length) != 0)
            found.id = OPTION_COUNT;
    }
    return found;
}

const char *options_lookup(char *const *environment, option_id id)
{
    for (; environment != NULL && *environment != NULL; environment++) {
        variable found = split_entry(*environment);
        if (found.id == id)
            return found.value;
    }
    return NULL;
}

static void complain_of_name(text *out, variable unknown)
{
    text_put(out, "nodalloc: unknown option ");
    text_quoted(out, unknown.name, unknown.length, SHOWN_NAME_BYTES);
    text_put(out, " is ignored; the nearest is ");
    option_write_variable(out, option_nearest(unknown.name, unknown.length));
    text_char(out, '\n');
}

static void complain_of_value(text *out, option_id id, const char *value, uint64_t used)
{
    text_put(out, "nodalloc: ");
    option_write_variable(out, id);
    text_char(out, '=');
    option_write_refusal(out, id, value);
    text_put(out, "; using the default, ");
    if (used == option_table[id].default_value)
        option_write_default(out, id);
    else
        option_write_value(out, id, used);
    text_char(out, '\n');
}

/* A path alone gives the option that it serves the value `implied`. */
static void take_path(option_values *self, char *path, const char *value, option_id served,
                      uint64_t implied)
{
    size_t length = 0;
    value = option_trim(value, &length);
    memcpy(path, value, length);
    path[length] = '\0';
    if (!self->given[served])
        self->value[served] = implied;
}

/* Unless it is given, NUMA_LARGE shows what NUMA does with large blocks. */
static void take_nodes(option_values *self, const char *const *values)
{
    option_parse_nodes(self->given[OPTION_NUMA] ? values[OPTION_NUMA] : "", &self->numa_nodes);
    self->large_nodes = self->numa_nodes;
    if (self->given[OPTION_NUMA_LARGE])
        option_parse_nodes(values[OPTION_NUMA_LARGE], &self->large_nodes);
    else if (self->value[OPTION_NUMA] != NUMA_OFF)
        self->value[OPTION_NUMA_LARGE] = self->value[OPTION_NUMA];
}

unsigned options_read_to(option_values *self, char *const *environment, text *complaints)
{
    unsigned complaint_count = 0;
    const char *values[OPTION_COUNT] = {0};
    for (; environment != NULL && *environment != NULL; environment++) {
        variable found = split_entry(*environment);
        if (found.id != OPTION_COUNT) {
            if (values[found.id] == NULL &&
                option_is_obeyed(found.id)) /* the first wins, as in getenv */
                values[found.id] = found.value;
        } else if (found.name != NULL) {
            complain_of_name(complaints, found);
            complaint_count++;
        }
    }

    value_status status[OPTION_COUNT];
    for (option_id id = 0; id < OPTION_COUNT; id++) {
        self->value[id] = option_default(id, 1);
        status[id] = option_parse(id, values[id] != NULL ? values[id] : "", &self->value[id]);
        self->given[id] = status[id] == VALUE_GOOD;
    }
    take_nodes(self, values);
    self->stats_file[0] = '\0';
    if (self->given[OPTION_STATS_FILE])
        take_path(self, self->stats_file, values[OPTION_STATS_FILE], OPTION_STATS, STATS_TEXT);
    if (self->given[OPTION_PROFILE_FILE])
        take_path(self, self->profile_file, values[OPTION_PROFILE_FILE], OPTION_PROFILE,
                  USUAL_PROFILE_INTERVAL);

    for (option_id id = 0; id < OPTION_COUNT; id++) {
        if (status[id] == VALUE_BAD) {
            complain_of_value(complaints, id, values[id], self->value[id]);
            complaint_count++;
        }
    }
    return complaint_count;
}

void options_read(option_values *self, char *const *environment)
{
    char buffer[COMPLAINT_BYTES];
    text complaints = text_to_fd(STDERR_FILENO, buffer, sizeof buffer);
    options_read_to(self, environment, &complaints);
    text_flush(&complaints);
}

int options_parse_change(const char *name, const char *value, uint32_t cpu_count, option_id *id,
                         uint64_t *parsed)
{
    if (name == NULL || value == NULL)
        return EINVAL;
    *id = option_find(name, strlen(name));
    if (*id == OPTION_COUNT)
        return ENOENT;
    if (!option_table[*id].changeable || !option_is_obeyed(*id))
        return EBUSY;
    *parsed = option_default(*id, cpu_count);
    return option_parse_running(*id, value, parsed) == VALUE_BAD ? EINVAL : 0;
}
