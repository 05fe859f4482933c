#include "tools/command/compare/sweep.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "tools/command/arguments.h"

enum { MOST_SETTINGS = 1000 }; /* more would run for days */

static void add_value(string_list *values, option_id id, const char *value)
{
    uint64_t parsed = 0;
    if (option_parse(id, value, &parsed) != VALUE_GOOD)
        usage_error("--set %s: %s", option_table[id].name, refusal(id, value));
    value = respelt(id, value);
    for (size_t i = 0; i < values->count; i++)
        if (strcmp(values->items[i], value) == 0)
            return;
    string_list_add(values, value);
}

/* A comma before a digit belongs to a list of nodes, as in interleave:0,2. */
static size_t length_of_value(option_id id, const char *rest)
{
    size_t length = strcspn(rest, ",");
    bool names_nodes = option_table[id].kind != TAKES_PATH && memchr(rest, ':', length) != NULL;
    while (names_nodes && rest[length] == ',' && isdigit((unsigned char)rest[length + 1]))
        length += 1 + strcspn(rest + length + 1, ",");
    return length;
}

static void parse_flag(sweep *self, const char *flag)
{
    size_t length = strcspn(flag, "=");
    if (flag[length] == '\0')
        usage_error("--set %s is not valid: expected OPTION=A,B,C", quoted(flag));
    option_id id = option_find(flag, length);
    if (id == OPTION_COUNT)
        usage_error("--set %s names no option; the nearest is %s", quoted(flag),
                    option_table[option_nearest(flag, length)].name);
    for (const char *rest = flag + length; *rest != '\0'; rest += length) {
        length = length_of_value(id, ++rest);
        add_value(&self->values[id], id, formatted("%.*s", (int)length, rest));
    }
    unsetenv(variable_name(id));
}

sweep sweep_parse(const string_list *flags)
{
    sweep self = {0};
    for (size_t i = 0; i < flags->count; i++)
        parse_flag(&self, flags->items[i]);
    return self;
}

size_t sweep_count(const sweep *self)
{
    size_t count = 0;
    for (option_id id = 0; id < OPTION_COUNT; id++) {
        if (self->values[id].count > 0)
            count = (count > 0 ? count : 1) * self->values[id].count;
        if (count > MOST_SETTINGS)
            usage_error("--set gives more than %d combinations", MOST_SETTINGS);
    }
    return count;
}

void sweep_choose(const sweep *self, size_t number, const char *chosen[OPTION_COUNT])
{
    for (option_id id = OPTION_COUNT; id-- > 0;) {
        const string_list *values = &self->values[id];
        chosen[id] = values->count > 0 ? values->items[number % values->count] : NULL;
        number /= values->count > 0 ? values->count : 1;
    }
}
