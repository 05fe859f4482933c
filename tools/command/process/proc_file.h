/* The small files of /proc. Nothing here leaks, since it runs in loops. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/types.h>

enum { PROC_PATH_BYTES = 64 }; /* /proc, two ids and a file's name */

FILE *proc_open(pid_t pid, const char *name);

/* Reads up to size - 1 bytes, and ends them with a 0. Returns their number, or -1 with errno. */
ssize_t proc_read(pid_t pid, const char *name, void *contents, size_t size);

/* The fields of /proc/PID/stat, numbered as in proc(5). */
typedef enum { STAT_PARENT = 4, STAT_FLAGS = 9 } stat_field;

/* False if there is no such process. */
bool proc_stat_field(pid_t pid, stat_field field, int64_t *value);
