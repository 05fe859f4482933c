/* Points the C library's own symbols for malloc and its kin at ours.
 *
 * A lookup that starts below us in the link order then ends at nodalloc all the same, whether it is
 * made now or by lazy binding later. No code is changed, and no address that was already bound.
 *
 * Only the first call tries, because a plugin that is bound half to each allocator is worse off
 * than one that is bound to glibc's. Nothing changes if the kernel refuses, if nodalloc stands
 * aside, or if it comes after the C library and so is not the process's allocator. */
#pragma once

/* These take a lock of the loader's until the work is done, and keep errno. The first does the work
 * of both. */
void redirect_c_library(void);

/* The same for jemalloc, TCMalloc or mimalloc, if it lies between us and the C library: without
 * nodalloc it would have been the process's allocator. One that comes later has a heap of its own.
 */
void redirect_other_allocators(void);
