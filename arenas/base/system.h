/* The kernel's memory calls. All of them keep errno. There are only the four that glibc's malloc
 * makes too, because a sandbox may kill for any other.
 *
 * Those that take pages away go through the C library, where MPI and RDMA libraries hook them. The
 * hooks may allocate, so a caller must be ready to be re-entered. The rest are raw system calls. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { SMALLEST_PAGE = 4096 };

/* How many of those that can be hooked have returned, in this thread. It wraps. */
extern _Thread_local uint16_t hooked_calls_made __attribute__((visibility("hidden")));

/* Whether this thread is inside one, so that another might wait for a lock that the hook holds. A
 * jump out of the call leaves it set until the end of the next. */
extern _Thread_local volatile bool in_hooked_call __attribute__((visibility("hidden")));

size_t system_page_size(void);

/* Zeroed pages at a multiple of `alignment`: at `hint`, if that is given and vacant. `size` is a
 * multiple of the page size. NULL if the kernel refuses them, or to lock them for a secret heap. */
void *system_map(void *hint, size_t size, size_t alignment);

/* As system_map, for a sparse table of our own, which a huge page would make wholly resident. */
void *system_map_table(size_t size);

/* For pages that the program has never seen, so that no hook needs to. */
void system_unmap_unused(void *start, size_t size);

bool system_unmap(void *start, size_t size);

/* Returns the new start. After NULL the mapping is as it was. */
void *system_remap(void *start, size_t size, size_t new_size, bool may_move);

/* Gives pages back. They read as zero afterwards only if this returns true. Reserved huge pages
 * are cleared instead. */
bool system_discard(void *start, size_t size);

void system_advise_huge(void *start, size_t size, bool huge);

/* The kernel frees no part of a huge page until it has split it. Needs Linux 5.4. */
void system_split_huge(void *page);

typedef enum { COLLAPSED, COLLAPSE_FAILED, COLLAPSE_UNKNOWN } collapse_result;

/* Makes a huge page, on the node that has the range's small pages and no other. Needs Linux 6.1. */
collapse_result system_collapse(void *start, size_t size);

/* Makes huge pages that are not resident as if they were newly mapped, with no advice or policy. */
void system_forget_advice(void *start, size_t size, size_t huge_page);

/* As system_discard, for a table of our own. It does nothing unless these are whole pages. */
bool system_discard_table(void *start, size_t size);

/* A child then finds the pages zero, however it was forked. Needs Linux 4.14. */
bool system_wipe_on_fork(void *start, size_t size);

bool system_is_mapped(const void *address);

/* Whether all of the pages have the same protection, lock, advice and policy. */
bool system_is_one_mapping(void *start, size_t size);
