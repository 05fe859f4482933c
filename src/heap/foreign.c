#include "src/heap/foreign.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdatomic.h>
#include <stdint.h>

#include "arenas/base/misuse.h"
#include "src/loader/aside.h"
#include "src/loader/other_allocators.h"
#include "src/secret/secret_block.h"

/* The linker puts these around the code of each file that it writes. */
extern const char __ehdr_start[] __attribute__((visibility("hidden")));
extern const char __etext[] __attribute__((visibility("hidden")));

bool foreign_code(const void *function)
{
    uintptr_t address = (uintptr_t)function;
    return address < (uintptr_t)__ehdr_start || address >= (uintptr_t)__etext;
}

typedef struct {
    _Atomic(void *) next;
    _Atomic(void *) in_c_library; /* null while the C library's symbol still leads there */
} definitions;

static definitions calls[BLOCK_CALL_COUNT];

typedef struct {
    const definitions *function;
    const void *block;
} call;

/* What this thread is passing on. The next allocator may be a wrapper that looks for the C library
 * and finds us, and then the same call comes round again. */
static _Thread_local call passing;

/* Relaxed: the system call that makes the symbols writable comes between this and their change. */
void foreign_keep_c_library(void *its_free, void *its_realloc, void *its_usable_size)
{
    atomic_store_explicit(&calls[CALL_FREE].in_c_library, its_free, memory_order_relaxed);
    atomic_store_explicit(&calls[CALL_REALLOC].in_c_library, its_realloc, memory_order_relaxed);
    atomic_store_explicit(&calls[CALL_USABLE_SIZE].in_c_library, its_usable_size,
                          memory_order_relaxed);
}

/* Threads that race here find the same address, so none has to wait for another. */
static void *next_definition(definitions *known, const char *name, const void *block)
{
    void *function = atomic_load_explicit(&known->next, memory_order_relaxed);
    if (function != NULL)
        return function;

    function = dlsym(RTLD_NEXT, name);
    if (function == NULL) /* a late dlopen can put the C library ahead of us */
        function = dlsym(RTLD_DEFAULT, name);
    if (function != NULL && !foreign_code(function))
        function = atomic_load_explicit(&known->in_c_library, memory_order_relaxed);
    if (function == NULL)
        misuse("invalid pointer", block);
    atomic_store_explicit(&known->next, function, memory_order_relaxed);
    return function;
}

/* Returns the function to call. The caller restores `passing` afterwards. */
static void *start_passing(block_call which, const char *name, const void *block)
{
    void *its_owners = other_allocator_owning(block, which);
    if (its_owners != NULL)
        return its_owners;
    definitions *known = &calls[which];
    bool came_round = passing.function == known && passing.block == block;
    passing = (call){known, block};
    void *last = atomic_load_explicit(&known->in_c_library, memory_order_relaxed);
    return came_round && last != NULL ? last : next_definition(known, name, block);
}

void foreign_free(void *block)
{
    int saved_errno = errno;
    if (aside_is_on()) {
        ((void (*)(void *))aside_function(CALL_FREE))(block);
    } else {
        call outer = passing;
        ((void (*)(void *))start_passing(CALL_FREE, "free", block))(block);
        passing = outer;
    }
    errno = saved_errno;
}

void *foreign_realloc(void *block, size_t size)
{
    if (secret_owns(block))
        return secret_resize(block, size);
    if (aside_is_on())
        return ((void *(*)(void *, size_t))aside_function(CALL_REALLOC))(block, size);
    call outer = passing;
    void *resized =
        ((void *(*)(void *, size_t))start_passing(CALL_REALLOC, "realloc", block))(block, size);
    passing = outer;
    return resized;
}

size_t foreign_usable_size(void *block)
{
    if (secret_owns(block))
        return secret_usable_size(block);
    if (aside_is_on())
        return ((size_t(*)(void *))aside_function(CALL_USABLE_SIZE))(block);
    call outer = passing;
    size_t size =
        ((size_t(*)(void *))start_passing(CALL_USABLE_SIZE, "malloc_usable_size", block))(block);
    passing = outer;
    return size;
}
