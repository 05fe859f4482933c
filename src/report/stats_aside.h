/* Why the subject of a report stands aside. */
#pragma once

#include "src/loader/aside.h"
#include "src/report/roots.h"

/* False if it does not. Another process's text is cut to length, and made safe to print. */
static inline bool stats_read_aside(char reason[ASIDE_REASON_BYTES])
{
    const char *source = subject_glance(subject_roots()->aside_reason, ASIDE_REASON_BYTES);
    size_t length = 0;
    for (; length < ASIDE_REASON_BYTES - 1 && source[length] != '\0'; length++) {
        bool is_printable = source[length] >= ' ' && source[length] <= '~';
        reason[length] = (char)(is_printable ? source[length] : '?');
    }
    reason[length] = '\0';
    return length != 0;
}
