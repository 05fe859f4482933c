/* Strings for a short-lived process: they are never freed, and running out of memory ends it. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "src/options/options.h"

typedef struct {
    char **items; /* NULL while empty */
    size_t count;
} string_list;

void string_list_add(string_list *self, const char *string);
char *string_list_join(const string_list *self, const char *separator);

/* As calloc. */
void *allocate(size_t count, size_t size);

/* Makes room for one more item in an array that only this has grown. */
void *with_room(void *items, size_t count, size_t item_size);

#define APPEND(items, count, ...)                                     \
    ((items) = with_room(items, count, sizeof(__typeof__(*(items)))), \
     (items)[(count)++] = (__VA_ARGS__))

__attribute__((format(printf, 1, 2))) char *formatted(const char *format, ...);

/* A user's text for a message: in double quotes, escaped, and cut if long. */
char *quoted(const char *string);

/* With '?' for each control character. */
char *printable(const char *string);

/* As a shell would need it: in single quotes, unless it is plain. */
char *shell_word(const char *word);
char *shell_line(char *const *words);

/* NODALLOC_CACHE_MAX, cache-max, 8M, and the default as the manual gives it. */
char *variable_name(option_id id);
char *flag_name(option_id id);
char *value_string(option_id id, uint64_t value);
char *value_with_nodes(option_id id, uint64_t value, const node_list *nodes);
char *default_string(option_id id);

/* The usual spelling of a value that is valid and not empty. */
char *respelt(option_id id, const char *value);

/* What is wrong with a bad value, and what would be right. */
char *refusal(option_id id, const char *value);

/* Prints indented lines that fit a terminal. */
void print_wrapped(const char *words, int indent);

/* One line of any length for standard output. A failure to write it ends the process. */
text begin_output(void);
void end_output(text *out);
