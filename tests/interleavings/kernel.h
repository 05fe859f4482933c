/* The kernel that the allocator sees: mappings inside one area that can be rewound, and a clock
 * that moves only when told. Each call that changes a mapping is a step of the schedule.
 *
 * Like Linux it hands out the highest vacant addresses, so they are soon reused. It reports a
 * violation if it is asked to take away pages that hold a live block, or that are not mapped. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* `page_bytes` is what it gives as the page size, if that is more than the real one. */
void kernel_start(size_t page_bytes);

void kernel_pass_time(uint64_t milliseconds);

/* From now on it refuses to map whole chunks once this much is mapped besides the tables. */
void kernel_ration_chunks(size_t bytes);

/* Calls `hook` before each munmap, mremap and discarding madvise, as an MPI library would. */
void kernel_set_hook(void (*hook)(void));

bool kernel_is_mapped(const void *start, size_t size);

/* Whether all is zero but the allocator's tables, in the pages that are not mapped too. */
bool kernel_all_is_zero(void);

/* Everything that is mapped, or all but the allocator's tables, which it keeps for good. */
size_t kernel_mapped_bytes(bool with_tables);

/* The mappings that hold blocks or anything but zeros, and are neither tables nor in a page heap.
 */
size_t kernel_bytes_of_own_mappings(void);
