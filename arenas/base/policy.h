/* The settings that arenas/ obeys. src/options stores them; any thread reads them, relaxed. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef enum { HUGE_AUTO, HUGE_ALWAYS, HUGE_NEVER, HUGE_RESERVED } huge_mode;

#define KEEP_ALL UINT64_MAX
#define DELAY_NEVER UINT64_MAX
#define DELAY_AUTO (UINT64_MAX - 1)

typedef struct {
    _Atomic uint64_t huge_pages;   /* a huge_mode */
    _Atomic uint64_t purge_delay;  /* milliseconds, DELAY_AUTO or DELAY_NEVER */
    _Atomic uint64_t memory_limit; /* bytes; 0 is none */

    /* glibc's settings. So much free memory stays whatever else, and reuse earns at most so much.
     */
    _Atomic uint64_t kept_bytes, most_kept_bytes;
    _Atomic uint64_t mapping_threshold; /* M_MMAP_THRESHOLD; 0 if it is not set */
    atomic_bool no_mappings;            /* M_MMAP_MAX=0: all blocks come from the page heap */

    _Atomic uint32_t background; /* src/heap/background.c's state; odd while its thread purges */
    atomic_bool secret;          /* see locking.h */

    /* What start-up found. */
    _Atomic uint64_t kernel_huge_pages; /* a huge_mode; auto is the kernel's "madvise" */
    atomic_bool spares_advice;          /* as in resources.h */
    _Atomic uint64_t huge_page_bytes;   /* 0 before start-up */
    _Atomic uint64_t group_limit;       /* of the control group's memory; 0 is none */
} heap_policy;

extern heap_policy policy;

static inline bool policy_has_background_thread(void)
{
    return atomic_load_explicit(&policy.background, memory_order_relaxed) % 2 != 0;
}

/* Whether the program has asked that a block of this size go back as soon as it is freed. */
static inline bool policy_is_past_threshold(size_t size)
{
    uint64_t threshold = atomic_load_explicit(&policy.mapping_threshold, memory_order_relaxed);
    return threshold != 0 && size >= threshold &&
           atomic_load_explicit(&policy.purge_delay, memory_order_relaxed) == DELAY_AUTO &&
           !atomic_load_explicit(&policy.no_mappings, memory_order_relaxed);
}

static inline bool policy_purges_at_once(size_t size)
{
    return atomic_load_explicit(&policy.purge_delay, memory_order_relaxed) == 0 ||
           policy_is_past_threshold(size);
}
