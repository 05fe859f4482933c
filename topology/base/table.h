/* Zeroed memory for the tables of this folder, which exist before the heap that they describe. */
#pragma once

#include <stddef.h>

/* NULL if there is no memory. */
void *table_new(size_t size);
void table_free(void *table, size_t size);

/* The same, but always in pages of its own. */
void *table_map(size_t size);
