/* What the kernel lets this process have. Read once, at start-up, with open, read and close alone.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef enum {
    KERNEL_HUGE_ON_REQUEST,
    KERNEL_HUGE_ALWAYS,
    KERNEL_HUGE_NEVER,
    KERNEL_HUGE_INHERIT, /* only a size's own file says so */
} kernel_huge_mode;

typedef struct {
    uint64_t memory_limit;      /* of its control groups or strict overcommit; 0 is none */
    uint32_t cpu_count;         /* by its affinity and its groups' quotas */
    kernel_huge_mode huge_mode; /* for pages of the size that a page table's entry maps */
    /* Memory that has no advice needs none. The kernel gives it no huge pages, or it also gives it
     * smaller folios, which the advice against huge pages would forbid. */
    bool spares_advice;
} resources;

/* `root` goes before each path: it is "" but in tests. The CPUs are counted only if the machine has
 * more than `few_cpus`. */
resources resources_read(const char *root, uint32_t machine_cpus, uint32_t few_cpus);
