#include "arenas/pages/zero_pages.h"

#include <string.h>

#include "arenas/base/numbers.h"
#include "arenas/base/system.h"

/* Pages that were written are followed by this part as many again, which are cleared without a
 * look. So a full block costs few looks, and a sparse one at most 6% more memory. */
enum { TRUST_DIVISOR = 16 };

enum { LEAST_SAMPLED_BYTES = 8 * SMALLEST_PAGE }; /* so that the two are apart */

bool page_is_zero(const char *page)
{
    return page[0] == 0 && memcmp(page, page + 1, SMALLEST_PAGE - 1) == 0;
}

bool pages_look_filled(const char *start, size_t size)
{
    size_t last = round_down((uintptr_t)start + size, SMALLEST_PAGE) - SMALLEST_PAGE;
    /* A block may be half headroom, and the program may not have come to the end of the rest. */
    for (size_t eighths = 4; eighths < 8; eighths++) {
        if (page_is_zero(
                (const char *)round_down(last - size / 8 * eighths + SMALLEST_PAGE, SMALLEST_PAGE)))
            return false;
    }
    return true;
}

/* Here and below, no call is made for 0 bytes. Its masked store would cost an untouched page five
 * times as much as reading it. */
void zero_pages_clear(char *start, size_t size)
{
    /* Looking at a page costs as much as clearing it, so two stand for a block that is full. */
    if (size >= LEAST_SAMPLED_BYTES &&
        !page_is_zero(start + round_down(size / 8 * 3, SMALLEST_PAGE)) &&
        !page_is_zero(start + round_down(size / 8 * 7, SMALLEST_PAGE))) {
        memset(start, 0, size);
        return;
    }
    for (char *end = start + size; start < end; start += SMALLEST_PAGE) {
        char *first = start;
        while (start < end && !page_is_zero(start)) {
            size_t trusted = round_down((size_t)(start - first) / TRUST_DIVISOR, SMALLEST_PAGE);
            start += smaller(SMALLEST_PAGE + trusted, (size_t)(end - start));
        }
        if (start != first)
            memset(first, 0, (size_t)(start - first));
    }
}

void zero_pages_copy(char *to, const char *from, size_t size)
{
    size_t copied = 0;
    for (size_t at = -(uintptr_t)to % SMALLEST_PAGE; at + SMALLEST_PAGE <= size;
         at += SMALLEST_PAGE) {
        if (page_is_zero(from + at) && page_is_zero(to + at)) {
            if (at != copied)
                memcpy(to + copied, from + copied, at - copied);
            copied = at + SMALLEST_PAGE;
        }
    }
    memcpy(to + copied, from + copied, size - copied);
}
