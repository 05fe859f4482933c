#include "arenas/base/misuse.h"

#include <stdlib.h>
#include <unistd.h>

#include "arenas/base/numbers.h"
#include "topology/base/phrase.h"
#include "topology/base/syscall.h"

enum {
    LINE_BYTES = 160, /* the longest message, with an address */
    DIGIT_BITS = 4,
};

void misuse(const char *what, const void *address)
{
    char buffer[LINE_BYTES];
    phrase line = phrase_in(buffer, sizeof buffer);
    phrase_add(&line, "nodalloc: ");
    phrase_add(&line, what);
    phrase_add(&line, ": 0x");
    uintptr_t number = (uintptr_t)address;
    for (uint32_t left = highest_bit(number | 1) / DIGIT_BITS + 1; left > 0; left--) {
        const char digit[] = {"0123456789abcdef"[number >> (left - 1) * DIGIT_BITS & 0xf], '\0'};
        phrase_add(&line, digit);
    }
    phrase_add(&line, "\n");
    raw_syscall(SYS_write, STDERR_FILENO, (long)buffer, (long)smaller(line.length, LINE_BYTES - 1),
                0, 0, 0);
    abort();
}
