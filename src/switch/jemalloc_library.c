#include "src/switch/jemalloc_library.h"

#include "src/loader/aside.h"
#include "src/nodalloc.h"
#include "src/switch/jemalloc_names.h"

static _Atomic uint64_t hooked_arenas[ALL_ARENAS / 64];
static atomic_bool has_had_hooks, has_taken_over;

_Atomic unsigned jemalloc_telling_flags = ALIGNMENT_BITS | ZERO_FLAG;

bool jemalloc_arena_has_hooks(size_t number)
{
    if (number >= ALL_ARENAS)
        return number == ALL_ARENAS && relaxed_load(&has_had_hooks);
    return (relaxed_load(&hooked_arenas[number / 64]) >> number % 64 & 1) != 0;
}

void jemalloc_note_hooks(size_t number, bool has_hooks)
{
    uint64_t bit = (uint64_t)1 << number % 64;
    if (number >= ALL_ARENAS)
        return;
    if (has_hooks) {
        relaxed_store(&has_had_hooks, true);
        relaxed_store(&jemalloc_telling_flags, ~(unsigned)CACHE_BITS);
        shared_update(fetch_or, &hooked_arenas[number / 64], bit, relaxed);
    } else {
        shared_update(fetch_and, &hooked_arenas[number / 64], ~bit, relaxed);
    }
}

void jemalloc_takes_over(void)
{
    if (!aside_begin_late("the program wants malloc to use jemalloc's extent hooks"))
        return;
    relaxed_store(&has_taken_over, true);
    relaxed_store(&other_allocator_is_direct[JEMALLOC], false);
    /* This ends the thread's use of its cache. Other threads' next slow paths end theirs. */
    nodalloc_thread_flush();
}

bool jemalloc_makes(int flags)
{
    size_t named = (unsigned)flags >> ARENA_SHIFT;
    return jemalloc_serves_itself() || relaxed_load(&has_taken_over) ||
           (named != 0 && jemalloc_arena_has_hooks(named - 1));
}

bool jemalloc_owns(const void *block)
{
    return (jemalloc_serves_itself() || relaxed_load(&has_had_hooks)) && block != NULL &&
           !serve_owns(block);
}

int jemalloc_flags(int flags)
{
    return jemalloc_serves_itself() || (flags & CACHE_BITS) == 0 ? flags
                                                                 : (flags & ~CACHE_BITS) | NO_CACHE;
}
