#include "topology/base/id_set.h"

uint32_t id_set_count(const id_set *self)
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < ID_LIMIT / ID_WORD_BITS; i++)
        for (unsigned long word = self->words[i]; word != 0; word &= word - 1)
            count++;
    return count;
}

uint32_t id_set_limit(const id_set *self)
{
    for (uint32_t i = ID_LIMIT / ID_WORD_BITS; i > 0; i--)
        if (self->words[i - 1] != 0)
            return i * ID_WORD_BITS - (uint32_t)__builtin_clzl(self->words[i - 1]);
    return 0;
}

static bool add_range(id_set *self, const char **cursor)
{
    uint64_t first = 0;
    if (!phrase_read_number(cursor, &first))
        return false;
    uint64_t last = first;
    if (**cursor == '-') {
        ++*cursor;
        if (!phrase_read_number(cursor, &last) || last < first)
            return false;
    }
    for (uint64_t id = first; id <= last && id < ID_LIMIT; id++)
        id_set_add(self, (uint32_t)id);
    return true;
}

bool id_set_read(id_set *self, const char **cursor)
{
    *self = (id_set){0};
    while (**cursor >= '0' && **cursor <= '9') {
        if (!add_range(self, cursor))
            return false;
        phrase_skip(cursor, ",");
    }
    return true;
}

bool id_set_parse(id_set *self, const char *list)
{
    if (id_set_read(self, &list) && (*list == '\0' || *list == '\n'))
        return true;
    *self = (id_set){0};
    return false;
}

void id_set_write(const id_set *self, phrase *out)
{
    uint32_t limit = id_set_limit(self);
    const char *separator = "";
    for (uint32_t id = 0; id < limit; id++) {
        if (!id_set_has(self, id))
            continue;
        phrase_add(out, separator);
        separator = ",";
        phrase_add_number(out, id);
        if (!id_set_has(self, id + 1))
            continue;
        while (id_set_has(self, id + 1))
            id++;
        phrase_add(out, "-");
        phrase_add_number(out, id);
    }
}

size_t id_set_format(const id_set *self, char *buffer, size_t size)
{
    phrase out = phrase_in(buffer, size);
    id_set_write(self, &out);
    return out.length;
}
