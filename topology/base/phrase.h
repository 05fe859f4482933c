/* Words and decimal numbers in a fixed buffer, without stdio: it may allocate, and merely paging
 * it in would show in the cost of an exec. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The buffer is always terminated. `length` also counts what did not fit. */
typedef struct {
    char *buffer;
    size_t size;
    size_t length;
} phrase;

phrase phrase_in(char *buffer, size_t size);
void phrase_add(phrase *self, const char *words);
void phrase_add_number(phrase *self, uint64_t number);

/* Moves the cursor past these words, if they come next. */
bool phrase_skip(const char **cursor, const char *words);

/* Moves the cursor past the digits. False if there are none, or if they overflow. */
bool phrase_read_number(const char **cursor, uint64_t *number);
