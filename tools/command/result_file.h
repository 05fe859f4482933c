/* A file of results. A plain file is written under another name and then renamed, so that a reader
 * never sees a part of it, and a failure leaves the old one whole. A failure ends the command. */
#pragma once

#include <stdbool.h>

typedef struct {
    const char *path;           /* as it was given */
    const char *draft, *target; /* NULL if it is written in place */
    int fd;
} result_file;

/* `path` may be NULL. */
bool result_is_standard_output(const char *path);

result_file result_begin(const char *path);

/* `error` is that of writing, or 0. */
void result_end(const result_file *self, int error);
