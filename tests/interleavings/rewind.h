/* Puts the whole process's heap state back, so that each schedule starts from the same one.
 *
 * It covers the program's static data and one area of zeroed memory. Both are write-protected, and
 * a page is tracked from its first write, so a rewind copies only the few that matter. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* For what must outlast a rewind. The harness has one real thread, whose storage is elsewhere. */
#define LASTING static _Thread_local

void rewind_start(char *area, size_t size);

/* For the handler of SIGSEGV. False if this was no first write to a covered page. */
bool rewind_track(void *address);

void rewind_mark(void);
void rewind_to_mark(void);

/* For whole pages of the area. They take time only for the pages that were ever written. */
void sparse_clear(char *start, size_t size);
void sparse_copy(char *to, const char *from, size_t size);
bool sparse_is_clear(const char *start, size_t size);
