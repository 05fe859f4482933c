/* --metric and --also: finding a number in what the load printed. Where the number could be read in
 * two ways, there is none.
 *
 * The patterns are POSIX's, and stay with regcomp. PCRE2 reads some that work here in another way,
 * even through its own converter: it has no \< and \>, it takes the first of two alternatives where
 * POSIX takes the longer, and its .*? is lazy. The last two would give another number in silence.
 */
#pragma once

#include <regex.h>
#include <stddef.h>

typedef struct {
    regex_t expression;
    const char *flag; /* that gave it, for messages */
    const char *unit; /* the letters that followed the first number read, or NULL before that */
} load_metric;

typedef struct {
    double value; /* of the last match */
    size_t matches;
    const char *failure; /* NULL if there is a value */
} metric_reading;

/* Takes an extended regular expression, with \d for a digit. Returns NULL, or what is wrong. */
const char *load_metric_compile(load_metric *self, const char *flag, const char *pattern);

/* Reads the file from its start. The number is in the first group, or else in the whole match. A
 * duration is given in the unit of the first one read. */
metric_reading load_metric_read(load_metric *self, int fd);
