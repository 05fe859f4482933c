#include "src/profile/peek.h"

#include <errno.h>
#include <linux/futex.h>
#include <time.h>

#include "arenas/base/atomics.h"
#include "arenas/base/numbers.h"
#include "arenas/base/system.h"
#include "topology/base/syscall.h"

enum {
    POPULATE_READ = 22,          /* MADV_POPULATE_READ, which older headers lack */
    UNLIKELY_VALUE = 0x6e6f6461, /* if a word has it after all, the call ends at its timeout of 0 */
};

/* Every sandbox that nodalloc runs in lets madvise through, or refuses it with an error. */
static bool can_populate(uintptr_t page)
{
    return raw_syscall(SYS_madvise, (long)page, 1, POPULATE_READ, 0, 0, 0) == 0;
}

/* glibc's malloc makes this call too. It reads the word, and waits for nothing. */
static bool can_compare(uintptr_t page)
{
    long result = raw_syscall(SYS_futex, (long)page, FUTEX_WAIT_PRIVATE, UNLIKELY_VALUE,
                              (long)&(struct timespec){0}, 0, 0);
    return result == -EAGAIN || result == -ETIMEDOUT;
}

/* The advice is refused before Linux 5.14, and an emulator may accept it for any address. */
static bool is_readable(uintptr_t page, uintptr_t good_page)
{
    enum { UNTRIED, BY_ADVICE, BY_FUTEX };
    static _Atomic uint8_t way;
    if (relaxed_load(&way) == UNTRIED)
        relaxed_store(&way, can_populate(0) ? BY_FUTEX : BY_ADVICE);
    if (relaxed_load(&way) == BY_ADVICE) {
        if (can_populate(page))
            return true;
        if (can_populate(good_page))
            return false;
        relaxed_store(&way, BY_FUTEX);
    }
    return can_compare(page);
}

readable_pages peek_start(const void *known)
{
    uintptr_t start = round_down((uintptr_t)known, system_page_size());
    return (readable_pages){start, start + system_page_size()};
}

/* To a sanitizer, parts of a frame are out of bounds. */
__attribute__((no_sanitize("address", "thread"))) bool peek(readable_pages *known,
                                                            uintptr_t address, uintptr_t *word)
{
    if (address % sizeof *word != 0)
        return false;
    if (address < known->start || address >= known->end) {
        readable_pages next = peek_start((const void *)address);
        if (!is_readable(next.start, known->start))
            return false;
        /* A frame's words may lie on both sides of a boundary, and be read in any order. */
        *known = (readable_pages){next.start == known->end ? known->start : next.start,
                                  next.end == known->start ? known->end : next.end};
    }
    *word = *(const volatile uintptr_t *)address;
    return true;
}
