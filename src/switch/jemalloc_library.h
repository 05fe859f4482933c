/* The work that is left to jemalloc itself, where it is loaded.
 *
 * Extent hooks hand out an arena's pages, so only jemalloc can serve an arena that has them. Each
 * arena that the program creates is therefore a real one, which gets blocks once it has hooks. */
#pragma once

#include "src/switch/serve.h"

/* The layout of MALLOCX_ flags. Arenas and caches are numbered from 1 there. */
enum {
    ALIGNMENT_BITS = 0x3f, /* its logarithm */
    ZERO_FLAG = 0x40,
    CACHE_BITS = 0xfff00,
    NO_CACHE = 0x100,
    ARENA_SHIFT = 20,
};

/* jemalloc's own function of this name, or NULL. */
#define JEMALLOCS(name)                                                        \
    __extension__({                                                            \
        static _Atomic(void *) known;                                          \
        other_allocator_server(JEMALLOC);                                      \
        (__typeof__(name) *)other_allocator_function(JEMALLOC, #name, &known); \
    })

/* Whether it has every call but those on nodalloc's blocks. */
static inline bool jemalloc_serves_itself(void)
{
    return other_allocator_server(JEMALLOC) == SERVED_BY_LIBRARY;
}

/* The bits of the flags that the fast path cannot pass over. Arenas join them at the first hooks.
 */
extern _Atomic unsigned jemalloc_telling_flags __attribute__((visibility("hidden")));

/* Whether it is to make the block that these flags ask for. */
bool jemalloc_makes(int flags);

bool jemalloc_owns(const void *block);

/* The flags to pass it. A cache that nodalloc created is only a number. */
int jemalloc_flags(int flags);

bool jemalloc_arena_has_hooks(size_t number);
void jemalloc_note_hooks(size_t number, bool has_hooks);

/* For hooks that plain malloc is to use too. */
void jemalloc_takes_over(void);
