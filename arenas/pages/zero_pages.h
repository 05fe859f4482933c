/* memset and memcpy that leave pages of zeros alone. Writing pages that were never touched would
 * make a sparse table resident. Reading them does not. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* For SMALLEST_PAGE bytes. */
bool page_is_zero(const char *page);

/* Whether a block of many pages seems to have been written throughout. It reads a few of them. */
bool pages_look_filled(const char *start, size_t size);

/* For whole pages. */
void zero_pages_clear(char *start, size_t size);

void zero_pages_copy(char *to, const char *from, size_t size);
