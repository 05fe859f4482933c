#include "src/report/subject.h"

#include <sys/prctl.h>

#include "src/cache/cache_pool.h"
#include "src/loader/aside.h"
#include "src/report/roots.h"
#include "src/secret/secret_area.h"
#include "src/secret/secret_block.h"
#include "topology/base/syscall.h"

heap_roots own_roots = {
    .shape = ROOTS_SHAPE,
    .class_count = LAST_CLASS,
    .class_shapes = class_shapes,
    .ledger = &ledger,
    .boot_arena = &boot_arena,
    .arena_table = arena_table,
    .boot_heap = &boot_heap,
    .newest_cache = &newest_cache,
    .page_map = &page_map,
    .metadata_segments = metadata_segments,
    .secret_allocated = &secret_allocated_bytes,
    .secret_hidden = &secret_area_totals.hidden,
    .secret_locked = &secret_area_totals.locked,
    .aside_reason = aside_reason,
};

int subject_pid(void)
{
    return (int)raw_syscall(SYS_getpid, 0, 0, 0, 0, 0, 0);
}

void subject_name(char name[SUBJECT_NAME_BYTES])
{
    raw_syscall(SYS_prctl, PR_GET_NAME, (long)name, 0, 0, 0, 0);
}

bool subject_is_extended(void)
{
    return EXTENDED;
}

const heap_roots *subject_roots(void)
{
    return &own_roots;
}

const topology *subject_layout(void)
{
    return arena_table_layout();
}

void *subject_record(const volatile void *address, size_t size)
{
    (void)size;
    return (void *)address;
}

void *subject_glance(const volatile void *address, size_t size)
{
    return subject_record(address, size);
}
