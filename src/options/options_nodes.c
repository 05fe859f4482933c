/* The list of nodes that may follow a mode, as in interleave:0,2-3. It is spelled as for numactl.
 */
#include "src/options/options.h"

/* Each of these moves the cursor past any spaces, and past what it takes. */

static bool take(const char **cursor, char sign)
{
    while (**cursor == ' ')
        ++*cursor;
    bool is_next = **cursor == sign || (sign >= 'a' && **cursor == sign - 'a' + 'A');
    *cursor += is_next;
    return is_next;
}

static bool take_node(const char **cursor, int *node)
{
    while (**cursor == ' ')
        ++*cursor;
    const char *start = *cursor;
    for (*node = 0; **cursor >= '0' && **cursor <= '9' && *node < MAX_NODES; ++*cursor)
        *node = *node * 10 + (**cursor - '0');
    return *cursor != start && *node < MAX_NODES;
}

static bool take_ranges(const char **cursor, const char *end, node_mask *numbers)
{
    do {
        int first = 0;
        if (!take_node(cursor, &first))
            return false;
        int last = first;
        if (*cursor < end && take(cursor, '-') && (!take_node(cursor, &last) || last < first))
            return false;
        for (int node = first; node <= last; node++)
            node_mask_add(numbers, node);
    } while (*cursor < end && take(cursor, ','));
    return true;
}

size_t option_length_of_mode(const char *value, size_t length)
{
    size_t taken = 0;
    while (taken < length && value[taken] != ':' && value[taken] != '=')
        taken++;
    return taken;
}

bool option_parse_nodes(const char *value, node_list *list)
{
    size_t length = 0;
    value = option_trim(value, &length);
    const char *end = value + length;
    const char *cursor = value + option_length_of_mode(value, length);
    *list = (node_list){.given = cursor != end};
    if (!list->given)
        return true;
    cursor++;
    if (take(&cursor, 'a')) {
        list->inverted = true;
        return end - cursor == 2 && take(&cursor, 'l') && take(&cursor, 'l') && cursor == end;
    }
    list->inverted = take(&cursor, '!');
    list->relative = take(&cursor, '+');
    return take_ranges(&cursor, end, &list->numbers) && cursor == end;
}

void option_write_nodes(text *out, const node_list *list)
{
    if (list == NULL || !list->given)
        return;
    const char *lead =
        list->relative ? (list->inverted ? ":!+" : ":+") : (list->inverted ? ":!" : ":");
    for (int node = 0; node < MAX_NODES; node++) {
        if (!node_mask_has(&list->numbers, node))
            continue;
        int first = node;
        while (node + 1 < MAX_NODES && node_mask_has(&list->numbers, node + 1))
            node++;
        text_put(out, lead);
        lead = ",";
        text_signed(out, first);
        if (node != first) {
            text_char(out, '-');
            text_signed(out, node);
        }
    }
    if (lead[0] != ',')
        text_put(out, ":all");
}
