#include "src/secret/secret_heap.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "arenas/base/locking.h"
#include "arenas/base/system.h"
#include "arenas/blocks/descriptor.h"
#include "arenas/pages/page_heap.h"
#include "src/options/settings.h"
#include "src/secret/secret_area.h"
#include "topology/base/syscall.h"

enum { LINE_BYTES = 256 }; /* holds the longest, which is then one write */

/* With no exit handlers, which could allocate, and no core dump. */
static _Noreturn void stop(const char *call, int error)
{
    char buffer[LINE_BYTES];
    text line = text_to_fd(STDERR_FILENO, buffer, sizeof buffer);
    text_put(&line, "nodalloc: stopping: NODALLOC_SECRET=on ");
    struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
    if (call == NULL)
        raw_syscall(SYS_prlimit64, 0, RLIMIT_MEMLOCK, 0, (long)&limit, 0, 0);
    if (limit.rlim_cur != RLIM_INFINITY && error == (limit.rlim_cur != 0 ? ENOMEM : EPERM)) {
        text_put(&line, "needs more locked memory than the limit of ");
        text_human_size(&line, limit.rlim_cur);
        text_put(&line, " (RLIMIT_MEMLOCK); raise it with ulimit -l or LimitMEMLOCK=\n");
    } else {
        text_put(&line, "needs ");
        text_put(&line, call != NULL ? call : "mlock2 and madvise");
        text_put(&line, ", but the kernel refuses with errno ");
        text_signed(&line, error);
        text_char(&line, '\n');
    }
    text_flush(&line);
    for (;;)
        raw_syscall(SYS_exit_group, EXIT_FAILURE, 0, 0, 0, 0, 0);
}

void secret_heap_stop_if_refused(void)
{
    if (lock_refusal != 0)
        stop(NULL, lock_refusal);
}

/* A thread that was started before us may have unmapped them meanwhile. */
static void lock_or_stop(char *start, size_t size)
{
    int error = size != 0 ? lock_pages(start, size) : 0;
    if (error != 0 && system_is_mapped(start))
        stop(NULL, error);
}

static void lock_chunks(region *where)
{
    for (uint32_t first = 0, end = 0; first < WINDOW_UNITS; first = end + CHUNK_UNITS) {
        end = first;
        while (end < WINDOW_UNITS &&
               (relaxed_load(region_chunk_flags(where, end)) & CHUNK_MAPPED) != 0)
            end += CHUNK_UNITS;
        page_run run = region_run(where, first, end - first);
        lock_or_stop(run.start, run.size);
    }
}

/* Blocks and superblocks that have a mapping to themselves are on no list but the page map. */
static void lock_own_mappings(page_map_leaf *leaf)
{
    uint32_t last = 0;
    for (uint32_t unit = 0; unit < WINDOW_UNITS; unit++) {
        uint32_t id = relaxed_load(&leaf->descriptors[unit]);
        const descriptor *owner = id != 0 && id != last ? metadata_if_known(id) : NULL;
        if (owner != NULL && owner->pages.region == NULL)
            lock_or_stop(owner->pages.start, owner->pages.size);
        last = id;
    }
}

static void lock_whole_heap(void)
{
    for (uintptr_t window = 0; window < ROOT_WINDOWS; window++) {
        const void *start = (const void *)(window << WINDOW_SHIFT);
        page_map_leaf *leaf = page_map_leaf_of(start);
        if (leaf == NULL)
            continue;
        lock_own_mappings(leaf);
        for (page_heap *heap = &boot_heap; heap != NULL; heap = page_heap_after(heap)) {
            region *where = page_heap_region(heap, start, false);
            if (where != NULL)
                lock_chunks(where);
        }
    }
}

/* So that a limit which no program could run under shows before the program has done anything. */
static void try_one_chunk(void)
{
    void *chunk = system_map(NULL, CHUNK_BYTES, 1);
    if (chunk != NULL)
        system_unmap_unused(chunk, CHUNK_BYTES);
    secret_heap_stop_if_refused();
}

static void start_whole_heap(void)
{
    long result = raw_syscall(SYS_prctl, PR_SET_DUMPABLE, 0, 0, 0, 0, 0);
    if (result != 0)
        stop("prctl", (int)-result);
    relaxed_store(&policy.secret, true);
    feature_turn_on(WIPE_BLOCKS);
    try_one_chunk();
    lock_whole_heap();
}

static void after_fork_in_child(void)
{
    if (heap_is_secret())
        lock_whole_heap();
    secret_areas_after_fork();
}

/* The handler is registered now, whether or not it will be needed. Later that would take a lock,
 * and the program's own handlers, which may wipe their secrets, would run before it. */
void secret_start(bool whole_heap)
{
    if (whole_heap)
        start_whole_heap();
    pthread_atfork(NULL, NULL, after_fork_in_child);
}
