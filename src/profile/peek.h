/* Reads a word from an address that may be anything. The kernel is asked about each new page first,
 * because a library cannot catch the fault: the signal handlers are the program's. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Pages that have been found readable. They may be unmapped later, so this serves for one walk. */
typedef struct {
    uintptr_t start, end;
} readable_pages;

/* The page of an address that is known to be good. */
readable_pages peek_start(const void *known);

/* Keeps errno. */
bool peek(readable_pages *known, uintptr_t address, uintptr_t *word);
