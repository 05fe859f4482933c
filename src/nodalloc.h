/* What nodalloc offers beyond the standard malloc interface. For C and C++.
 *
 * Any thread may call any function at any time. Failure is NULL or -1, with errno set. Nodes go by
 * the kernel's ids, as `nodalloc topology` shows them. Options and statistics go by name. */
#ifndef NODALLOC_H
#define NODALLOC_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The library's version, such as "1.2.3". The string is never freed. */
const char *nodalloc_version(void);

/* As malloc, with the block's pages on `node`. free and realloc take the result.
 *
 * EINVAL: there is no such node. ENODEV: it has no memory that this process may use.
 * ENOMEM: out of memory. */
void *nodalloc_malloc_on_node(size_t size, int node);

/* As nodalloc_malloc_on_node, at a multiple of `alignment`.
 *
 * EINVAL also if `alignment` is not a power of two. */
void *nodalloc_aligned_alloc_on_node(size_t alignment, size_t size, int node);

/* The home node of a live block. It is -1 if the block has none, as when its arena spans several
 * nodes, or if it did not come from nodalloc. */
int nodalloc_node_of(const void *block);

/* Serves the calling thread from `node`, whichever CPU it runs on. With -1 it follows its CPU
 * again. The thread itself is not moved. Returns 0.
 *
 * EINVAL: there is no such node. ENODEV: it has no memory that this process may use. */
int nodalloc_set_thread_node(int node);

/* As malloc and free, but async-signal-safe, even in a handler that interrupts the allocator. They
 * use no thread cache, so they are slower. Their blocks and ordinary ones are interchangeable.
 *
 * ENOMEM: out of memory. */
void *nodalloc_signal_malloc(size_t size);
void nodalloc_signal_free(void *block);

/* As malloc, for a key or a password. The block is zeroed, is never swapped, is absent from core
 * dumps, and is wiped when it is freed or moved. A forked child finds zeros in it. Where the kernel
 * has memfd_secret, no other process can read it; under a seccomp filter that needs the option
 * secret_pages. free, realloc and malloc_usable_size take the result, and realloc keeps it secret.
 * It returns ordinary memory only under a memory checker, and then says so.
 *
 * ENOMEM: out of memory, or at RLIMIT_MEMLOCK. EMFILE, ENFILE: no file descriptor is free.
 * ENOTSUP: the kernel refuses a call that the protection needs. */
void *nodalloc_secret_malloc(size_t size);

/* Empties the calling thread's cache, so that other threads can use its blocks. Worth calling
 * before a long sleep. */
void nodalloc_thread_flush(void);

/* Gives free pages back to the kernel now, whatever the purge delay. Returns how many bytes. */
size_t nodalloc_purge(void);

/* Changes an option, as in nodalloc_set_option("cache_max", "8M"). Values are spelt as in the
 * environment, and an empty one means the default. Returns 0; a failure changes nothing.
 *
 * These can change: cache_max, cache_total, cache_adaptive, cache_pool, purge_delay,
 * background_thread, huge_pages,
 * memory_limit, stats and profile. In the baseline build only stats can.
 *
 * ENOENT: there is no such option. EBUSY: it is fixed after start-up. EINVAL: a bad value. */
int nodalloc_set_option(const char *name, const char *value);

/* Reads one figure of the JSON report by its path, such as "memory.allocated", "cache_pool.reused"
 * or "arenas.3.fills". "arenas.count" and "size_classes.count" give the lengths of the arrays. A
 * node of -1 reads as UINT64_MAX. While other threads run, figures are close, not exact. Returns 0.
 *
 * ENOENT: there is no such figure. EINVAL: an argument is NULL. */
int nodalloc_get_stat(const char *name, uint64_t *value);

/* Writes a report to `fd`. `format` is "text" or "json". It calls neither malloc nor stdio, so
 * flush any stream on the same descriptor first. Returns 0.
 *
 * EINVAL: there is no such format. Other errors are those of write, and raise no signal. */
int nodalloc_write_stats(int fd, const char *format);

/* Writes the heap profile to `fd`, in pprof's format, with the names of functions. It reads those
 * from the program's files, and calls neither malloc nor stdio. Returns 0.
 *
 * ENOTSUP: nothing is being sampled, as the option "profile" is off. ENOMEM: out of memory. Other
 * errors are those of write, and raise no signal. */
int nodalloc_write_profile(int fd);

#ifdef __cplusplus
}
#endif

#endif
