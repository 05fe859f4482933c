/* Marks a block at a few places, so that even a very large one is quick to write and to check. */
#pragma once

#include "tests/support/support.h"

/* The places are the first bytes, and then ever further apart. They do not depend on the size, so
 * they survive realloc. */
static inline size_t next_stamped(size_t at)
{
    return at + 1 + (at < 16 ? 0 : at / 2);
}

static inline void stamp(void *block, size_t size, unsigned char value)
{
    for (size_t at = 0; at < size; at = next_stamped(at))
        ((unsigned char *)block)[at] = value;
}

static inline bool is_stamped(const void *block, size_t size, unsigned char value)
{
    for (size_t at = 0; at < size; at = next_stamped(at)) {
        if (((const unsigned char *)block)[at] != value)
            return false;
    }
    return true;
}
