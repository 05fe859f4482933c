#include "tools/command/words.h"

#include <ctype.h>
#include <err.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { PHRASE_BYTES = 1024, SHOWN_BYTES = 200, LINE_WIDTH = 80 };

static void *checked(void *block)
{
    if (block == NULL)
        errx(EXIT_FAILURE, "out of memory");
    return block;
}

void *allocate(size_t count, size_t size)
{
    return checked(calloc(count, size));
}

void *with_room(void *items, size_t count, size_t item_size)
{
    bool is_full = (count & (count - 1)) == 0;
    return is_full ? checked(reallocarray(items, count != 0 ? 2 * count : 1, item_size)) : items;
}

char *formatted(const char *format, ...)
{
    char *string = NULL;
    va_list values;
    va_start(values, format);
    int length = vasprintf(&string, format, values);
    va_end(values);
    return checked(length < 0 ? NULL : string);
}

void string_list_add(string_list *self, const char *string)
{
    self->items = checked(reallocarray(self->items, self->count + 1, sizeof *self->items));
    self->items[self->count++] = checked(strdup(string));
}

char *string_list_join(const string_list *self, const char *separator)
{
    size_t size = 1;
    for (size_t i = 0; i < self->count; i++)
        size += strlen(separator) + strlen(self->items[i]);
    char *joined = allocate(size, 1);
    char *end = joined;
    for (size_t i = 0; i < self->count; i++)
        end = stpcpy(stpcpy(end, i > 0 ? separator : ""), self->items[i]);
    return joined;
}

/* Its buffer starts as zeros, so it is a string at all times. */
static text new_text(size_t size)
{
    return text_to_buffer(allocate(size, 1), size);
}

char *quoted(const char *string)
{
    text out = new_text(PHRASE_BYTES);
    text_quoted(&out, string, strlen(string), SHOWN_BYTES);
    return out.buffer;
}

char *printable(const char *string)
{
    char *copy = checked(strdup(string));
    for (char *byte = copy; *byte != '\0'; byte++)
        if (iscntrl((unsigned char)*byte))
            *byte = '?';
    return copy;
}

char *shell_word(const char *word)
{
    const char *rest = word;
    while (*rest != '\0' && (isalnum((unsigned char)*rest) || strchr("%+,-./:=@_", *rest) != NULL))
        rest++;
    if (*rest == '\0' && rest > word)
        return checked(strdup(word));

    text out = new_text(strlen(word) * strlen("'\\''") + sizeof "''");
    text_char(&out, '\'');
    for (; *word != '\0'; word++) {
        if (*word == '\'')
            text_put(&out, "'\\'");
        text_char(&out, *word);
    }
    text_char(&out, '\'');
    return out.buffer;
}

char *shell_line(char *const *words)
{
    string_list line = {0};
    for (; *words != NULL; words++)
        string_list_add(&line, shell_word(*words));
    return string_list_join(&line, " ");
}

char *variable_name(option_id id)
{
    text out = new_text(PHRASE_BYTES);
    option_write_variable(&out, id);
    return out.buffer;
}

char *flag_name(option_id id)
{
    char *name = checked(strdup(option_table[id].name));
    for (char *gap = strchr(name, '_'); gap != NULL; gap = strchr(gap, '_'))
        *gap = '-';
    return name;
}

char *value_string(option_id id, uint64_t value)
{
    text out = new_text(PHRASE_BYTES);
    option_write_value(&out, id, value);
    return out.buffer;
}

char *value_with_nodes(option_id id, uint64_t value, const node_list *nodes)
{
    text out = new_text(PHRASE_BYTES + MAX_NODES * sizeof "1023");
    option_write_value(&out, id, value);
    option_write_nodes(&out, nodes);
    return out.buffer;
}

char *default_string(option_id id)
{
    text out = new_text(PHRASE_BYTES);
    option_write_default(&out, id);
    return out.buffer;
}

char *respelt(option_id id, const char *value)
{
    if (option_table[id].kind == TAKES_PATH) {
        size_t length = 0;
        value = option_trim(value, &length);
        return checked(strndup(value, length));
    }
    uint64_t parsed = 0;
    option_parse(id, value, &parsed);
    node_list nodes = {0};
    if (option_table[id].takes_nodes)
        option_parse_nodes(value, &nodes);
    return value_with_nodes(id, parsed, &nodes);
}

char *refusal(option_id id, const char *value)
{
    text out = new_text(PHRASE_BYTES);
    option_write_refusal(&out, id, value);
    return out.buffer;
}

void print_wrapped(const char *words, int indent)
{
    size_t room = (size_t)(LINE_WIDTH - indent);
    while (*words != '\0') {
        size_t length = strlen(words);
        if (length > room) {
            const char *gap = memrchr(words, ' ', room + 1);
            length = gap != NULL ? (size_t)(gap - words) : strcspn(words, " ");
        }
        printf("%*s%.*s\n", indent, "", (int)length, words);
        words += length + strspn(words + length, " ");
    }
}

text begin_output(void)
{
    return text_to_fd(STDOUT_FILENO, allocate(BUFSIZ, 1), BUFSIZ);
}

void end_output(text *out)
{
    text_char(out, '\n');
    int error = text_flush(out);
    if (error != 0)
        errx(EXIT_FAILURE, "cannot write to standard output: %s", strerror(error));
}
