/* jemalloc, TCMalloc and mimalloc, where a program has loaded one of them besides nodalloc.
 *
 * One rule says who serves a library's calls. nodalloc does if the library is absent, or if it
 * knows all of them and has taken that library's place as malloc. Otherwise the library does,
 * because serving only part of it would hand it our blocks.
 *
 * Those functions that walk the loader's list of files take its lock. */
#pragma once

#include <stdatomic.h>

#include "src/loader/loaded_file.h"

typedef enum { JEMALLOC, TCMALLOC, MIMALLOC, OTHER_ALLOCATOR_COUNT } other_allocator;

typedef enum {
    SERVED_BY_HEAP = 1,
    /* The library is absent, and malloc is not ours. A program that finds the library's names by a
     * weak symbol will pass them that malloc's blocks. */
    SERVED_BY_MALLOC,
    SERVED_BY_LIBRARY,
} served_by;

/* It walks the list once, and again after each load that is announced. */
served_by other_allocator_server(other_allocator which);
void other_allocator_announce_load(void);

/* For each: its calls have been found to go straight to the heap, with nothing to do first. */
extern atomic_bool other_allocator_is_direct[OTHER_ALLOCATOR_COUNT]
    __attribute__((visibility("hidden")));

/* The library's own definition, or NULL if it or the library is missing. `known` remembers it. A
 * library that has been found is never unloaded. */
void *other_allocator_function(other_allocator which, const char *name, _Atomic(void *) *known);

/* For a block that is not ours: the library's free, realloc or usable size, if it has a heap beside
 * malloc's and the block lies there. Otherwise NULL. */
typedef enum { CALL_FREE, CALL_REALLOC, CALL_USABLE_SIZE, BLOCK_CALL_COUNT } block_call;
void *other_allocator_owning(const void *block, block_call call);

/* For any allocator's file: the name of a call of its that `ours` lacks, or NULL. */
const char *other_allocator_unknown_call(const loaded_file *file, const loaded_file *ours);

bool other_allocator_is_in(const loaded_file *file);

/* Call this before the file's symbols are redirected, after which no lookup finds its functions.
 * False if there is no memory for that. */
bool other_allocator_remember(const loaded_file *file);

/* Whether the function is part of one of them. */
bool other_allocator_has(const void *function);

/* A function of the C++ runtime, wherever that was loaded. NULL if there is none. */
void *other_allocator_runtime_function(const char *name);
