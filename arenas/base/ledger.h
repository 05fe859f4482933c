/* The process's account with the kernel, in bytes. It changes only when pages are first taken or
 * are given back, so a program in a steady state never writes it. */
#pragma once

#include <stdalign.h>
#include <stddef.h>

#include "arenas/base/atomics.h"

typedef struct {
    alignas(CACHE_LINE) counter committed; /* taken into use, and not purged */
    counter peak_committed;
    counter mapped;
    counter purged;        /* but for what each page heap counts itself */
    counter mapped_blocks; /* large blocks that have their own mapping: how many, and how much */
    counter mapped_block_bytes;
    counter huge_block_bytes; /* of those, in mappings that are to have huge pages */
    counter metadata;         /* the part of `committed` that is records */
    counter reserved;         /* of the machine's pool of huge pages */
    counter reserved_misses;  /* how often that had too few */

    alignas(CACHE_LINE) _Atomic size_t granted; /* to thread caches, of CACHE_TOTAL */
} memory_ledger;

extern memory_ledger ledger;

/* False, with nothing charged, if that would pass the memory limit. */
bool ledger_commit(size_t bytes);

/* The two halves of ledger_commit, for a size that the kernel may yet refuse. */
bool ledger_reserve(size_t bytes);
void ledger_note_peak(void);

bool ledger_has_room(size_t bytes);

/* For metadata, which free may need and so is never refused. */
void ledger_commit_anyway(size_t bytes);

/* For bytes that were charged and never used. */
void ledger_uncommit(size_t bytes);

void ledger_purge(size_t bytes);
