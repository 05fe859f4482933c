#include "tools/command/compare/load_metric.h"

#include <ctype.h>
#include <err.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tools/command/words.h"

enum { MESSAGE_BYTES = 200, WHOLE_MATCH = 0, FIRST_GROUP = 1, MATCH_PARTS = 2 };

#define DIGITS "0123456789"

/* The C library would take \d for the letter d. */
static char *with_digit_classes(const char *pattern)
{
    char *plain = allocate(strlen(pattern) + 1, strlen("[0-9]"));
    char *end = plain;
    bool in_brackets = false;
    while (*pattern != '\0') {
        if (strncmp(pattern, "\\d", 2) == 0) {
            end = stpcpy(end, in_brackets ? "0-9" : "[0-9]");
            pattern += 2;
            continue;
        }
        size_t length = 1;
        if (!in_brackets && pattern[0] == '\\' && pattern[1] != '\0')
            length = 2;
        else if (in_brackets && strncmp(pattern, "[:", 2) == 0 && strstr(pattern, ":]") != NULL)
            length = (size_t)(strstr(pattern, ":]") - pattern) + 2;
        else if (*pattern == '[' || *pattern == ']')
            in_brackets = *pattern == '[';
        end = mempcpy(end, pattern, length);
        pattern += length;
    }
    return plain;
}

const char *load_metric_compile(load_metric *self, const char *flag, const char *pattern)
{
    self->flag = flag;
    self->unit = NULL;
    int error = regcomp(&self->expression, with_digit_classes(pattern), REG_EXTENDED);
    if (error == 0 && pattern[0] != '\0')
        return NULL;
    char message[MESSAGE_BYTES] = "It is empty";
    if (error != 0)
        regerror(error, &self->expression, message, sizeof message);
    return formatted("%s; expected an extended regular expression such as '([0-9.]+) requests'",
                     message);
}

static bool is_digit(char byte)
{
    return byte >= '0' && byte <= '9';
}

/* Past the number at `start`: digits, commas between them before `limit`, a fraction, an exponent.
 */
static const char *end_of_number(const char *start, const char *limit)
{
    const char *end = start + strspn(start, DIGITS);
    while (end < limit && end[0] == ',' && is_digit(end[1]))
        end += 1 + strspn(end + 1, DIGITS);
    if (end[0] == '.' && is_digit(end[1]))
        end += 1 + strspn(end + 1, DIGITS);
    if (end[0] == 'e' || end[0] == 'E') {
        const char *exponent = end + 1 + (end[1] == '+' || end[1] == '-');
        if (is_digit(*exponent))
            end = exponent + strspn(exponent, DIGITS);
    }
    return end;
}

/* NAN unless each comma stands before a group of three digits. */
static double value_of(const char *start, const char *end)
{
    char *plain = allocate((size_t)(end - start) + 1, 1);
    bool grouped = true;
    for (char *next = plain; start < end; start++) {
        if (*start != ',')
            *next++ = *start;
        else
            grouped &= strspn(start + 1, DIGITS) == 3 && strcmp(plain, "0") != 0;
    }
    double value = grouped ? strtod(plain, NULL) : NAN;
    free(plain);
    return value;
}

/* The only number from `from` to `to`, or NULL. One inside a word, as in p99, gives way to another.
 */
static const char *only_number(const char *line, const char *from, const char *to)
{
    const char *found[2] = {NULL, NULL};
    size_t counts[2] = {0, 0};
    for (const char *next = from; next < to; next++) {
        if (is_digit(*next)) {
            bool in_word = next > line && isalpha((unsigned char)next[-1]);
            found[in_word] = next;
            counts[in_word]++;
            next = end_of_number(next, to) - 1;
        }
    }
    size_t kind = counts[0] > 0 ? 0 : 1;
    return counts[kind] == 1 ? found[kind] : NULL;
}

/* A leading ".*" leaves the group only the last digit, so this goes back to the number's start. */
static const char *start_of_number(const char *line, const char *digit)
{
    while (digit > line && is_digit(digit[-1]))
        digit--;
    bool after_word = digit - line >= 2 && (isalpha((unsigned char)digit[-2]) || digit[-2] == '.');
    if (digit > line && digit[-1] == '.' && !after_word)
        for (digit--; digit > line && is_digit(digit[-1]);)
            digit--;
    return digit;
}

/* NAN for any other unit. A bare m may be minutes or millions. */
static double nanoseconds_in(const char *unit)
{
    static const struct {
        const char *name;
        double nanoseconds;
    } units[] = {{"ns", 1},   {"us", 1e3},   {"\u00b5s", 1e3}, {"\u03bcs", 1e3}, {"usec", 1e3},
                 {"ms", 1e6}, {"msec", 1e6}, {"s", 1e9},       {"sec", 1e9}};
    for (size_t i = 0; i < sizeof units / sizeof *units; i++)
        if (strcmp(unit, units[i].name) == 0)
            return units[i].nanoseconds;
    return NAN;
}

/* Returns NULL, or what is wrong with the line. */
static const char *read_number(load_metric *self, const char *line, double *value)
{
    regmatch_t parts[MATCH_PARTS];
    if (regexec(&self->expression, line, MATCH_PARTS, parts, 0) != 0)
        return "cannot be matched";
    regmatch_t part = parts[parts[FIRST_GROUP].rm_so >= 0 ? FIRST_GROUP : WHOLE_MATCH];
    const char *digit = only_number(line, line + part.rm_so, line + part.rm_eo);
    if (digit == NULL)
        return "does not pick out one number; put the number in the first (group)";
    const char *start = start_of_number(line, digit);
    const char *end = end_of_number(start, line + part.rm_eo);

    bool cut_before = start - line >= 2 && start <= line + parts[WHOLE_MATCH].rm_so &&
                      start[-1] == ',' && is_digit(start[-2]);
    bool cut_after = end >= line + parts[WHOLE_MATCH].rm_eo && end[0] == ',' && is_digit(end[1]) &&
                     memchr(start, '.', (size_t)(end - start)) == NULL;
    if (cut_before || cut_after)
        return "stops at a comma between digits; match the comma too, inside the group or outside "
               "it";
    *value = value_of(start, end);
    bool negative = start > line + part.rm_so && start[-1] == '-';
    if (!isfinite(*value) || negative)
        return "finds a number that is not of the form 1234.5 or 1,234.5";

    /* Some tools print 980us in one run and 1.02ms in the next. */
    size_t length = 0;
    while (isalpha((unsigned char)end[length]) || (unsigned char)end[length] > SCHAR_MAX)
        length++;
    const char *unit = formatted("%.*s", (int)length, end);
    if (self->unit == NULL)
        self->unit = unit;
    if (strcmp(unit, self->unit) != 0)
        *value *= nanoseconds_in(unit) / nanoseconds_in(self->unit);
    return !isnan(*value) ? NULL
                          : formatted("finds the unit %s, where an earlier run had %s",
                                      quoted(unit), quoted(self->unit));
}

metric_reading load_metric_read(load_metric *self, int fd)
{
    FILE *file = fdopen(dup(fd), "r");
    if (file == NULL || fseek(file, 0, SEEK_SET) != 0)
        err(EXIT_FAILURE, "cannot read the load's output");
    metric_reading reading = {.value = NAN};
    char *last = NULL;
    char *line = NULL;
    size_t size = 0;
    for (ssize_t length; (length = getline(&line, &size, file)) > 0;) {
        /* A line of progress ends with a carriage return. */
        for (char *piece = line; piece < line + length; piece += strlen(piece) + 1) {
            piece[strcspn(piece, "\r\n")] = '\0';
            if (*piece != '\0' && regexec(&self->expression, piece, 0, NULL, 0) == 0) {
                free(last);
                last = formatted("%s", piece);
                reading.matches++;
            }
        }
    }
    free(line);
    fclose(file);

    const char *fault = last != NULL ? read_number(self, last, &reading.value) : NULL;
    if (last == NULL)
        reading.failure = formatted("%s matches nothing in the load's output", self->flag);
    else if (fault != NULL)
        reading.failure = formatted("in the line %s, %s %s", quoted(last), self->flag, fault);
    if (reading.failure != NULL)
        reading.value = NAN;
    free(last);
    return reading;
}
