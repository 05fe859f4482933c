#include "src/entry/new_runtime.h"

#include <dlfcn.h>
#include <limits.h>
#include <link.h>
#include <stdatomic.h>
#include <string.h>

#include "src/heap/foreign.h"
#include "src/loader/other_allocators.h"

/* Another allocator's operator would serve the block from its own heap, past any limit of ours. */
static bool is_runtimes(const void *function)
{
    return function != NULL && foreign_code(function) && !other_allocator_has(function);
}

/* Looks in a library that is already loaded, and in those that it depends on. */
static void *find_in_library(const char *path, const char *name)
{
    /* The empty path is the program, whose operator may be the one that called us. */
    void *library = path[0] != '\0' ? dlopen(path, RTLD_LAZY | RTLD_NOLOAD) : NULL;
    if (library == NULL)
        return NULL;
    void *function = dlsym(library, name);
    dlclose(library);
    return is_runtimes(function) ? function : NULL;
}

static void *find_near(const void *caller, const char *name)
{
    Dl_info info;
    struct link_map *library;
    if (!dladdr1(caller, &info, (void **)&library, RTLD_DL_LINKMAP))
        return NULL;
    return find_in_library(library->l_name, name);
}

typedef struct {
    size_t to_skip;
    char path[PATH_MAX];
} library_cursor;

static int copy_path(struct dl_phdr_info *library, size_t size, void *argument)
{
    (void)size;
    library_cursor *cursor = argument;
    if (cursor->to_skip-- > 0)
        return 0;
    size_t length = strnlen(library->dlpi_name, sizeof cursor->path - 1);
    memcpy(cursor->path, library->dlpi_name, length);
    cursor->path[length] = '\0';
    return 1;
}

/* One path at a time: dlopen inside the callback would take the loader's locks in reverse. */
static void *find_anywhere(const char *name)
{
    library_cursor cursor;
    for (size_t index = 0;; index++) {
        cursor.to_skip = index;
        if (!dl_iterate_phdr(copy_path, &cursor))
            return NULL;
        void *function = find_in_library(cursor.path, name);
        if (function != NULL)
            return function;
    }
}

void *runtime_operator_find(runtime_operator *self, const void *caller)
{
    void *function = atomic_load_explicit(&self->known, memory_order_relaxed);
    if (function != NULL)
        return function;

    function = dlsym(RTLD_NEXT, self->name);
    if (is_runtimes(function)) {
        atomic_store_explicit(&self->known, function, memory_order_relaxed);
        return function;
    }

    /* A C program has loaded C++ with RTLD_LOCAL, and each plugin may have a runtime of its own.
     * The caller's can be out of reach: opening a mere dependency takes memory, and there may be
     * none. A plugin opens again without any. */
    function = find_near(caller, self->name);
    return function != NULL ? function : find_anywhere(self->name);
}
