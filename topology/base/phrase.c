#include "topology/base/phrase.h"

phrase phrase_in(char *buffer, size_t size)
{
    if (size != 0)
        buffer[0] = '\0';
    return (phrase){.buffer = buffer, .size = size};
}

void phrase_add(phrase *self, const char *words)
{
    for (; *words != '\0'; words++, self->length++) {
        if (self->length + 1 < self->size) {
            self->buffer[self->length] = *words;
            self->buffer[self->length + 1] = '\0';
        }
    }
}

void phrase_add_number(phrase *self, uint64_t number)
{
    char digits[sizeof "18446744073709551615"];
    char *first = &digits[sizeof digits - 1];
    *first = '\0';
    do {
        *--first = (char)('0' + number % 10);
        number /= 10;
    } while (number != 0);
    phrase_add(self, first);
}

bool phrase_skip(const char **cursor, const char *words)
{
    const char *text = *cursor;
    for (; *words != '\0'; text++, words++)
        if (*text != *words)
            return false;
    *cursor = text;
    return true;
}

bool phrase_read_number(const char **cursor, uint64_t *number)
{
    const char *start = *cursor;
    *number = 0;
    for (; **cursor >= '0' && **cursor <= '9'; ++*cursor)
        if (__builtin_mul_overflow(*number, 10U, number) ||
            __builtin_add_overflow(*number, (unsigned)(**cursor - '0'), number))
            return false;
    return *cursor != start;
}
