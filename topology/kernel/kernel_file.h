/* The files of /proc and /sys, read with openat, read and close alone. The dynamic loader makes
 * those three calls too, so no seccomp filter that let the program start forbids them.
 *
 * For start-up only: a filter that the program installs later may forbid them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum { KERNEL_FILE_SIZE = 4096 }; /* a file of /sys is at most a page */

/* Reads as much of the file's beginning as fits, and terminates it. False if there is none. */
bool kernel_file_read(const char *path, char *buffer, size_t size);

typedef void line_visitor(const char *line, void *context);

/* Passes each whole line, without its newline. One that KERNEL_FILE_SIZE cannot hold is skipped. */
void kernel_file_visit_lines(const char *path, line_visitor *visit, void *context);
