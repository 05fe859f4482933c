/* dlopen and dlmopen, passed on unchanged once the C library's symbols lead to nodalloc.
 *
 * A plugin that is opened with RTLD_DEEPBIND looks in its own dependencies first, and dlsym on a
 * library's handle looks only there. Both would find glibc's free, and hand it our blocks.
 * Waiting for such a call spares every other process the pages that redirecting makes private.
 *
 * The loader takes the search path, $ORIGIN and the namespace from the return address. So each call
 * is passed on by a jump, and this file is optimised in every kind of build.
 *
 * dlclose is passed on too, once any other allocator has been found. */
#include <dlfcn.h>
#include <gnu/lib-names.h>
#include <stdatomic.h>
#include <string.h>

#include "arenas/base/build.h"
#include "arenas/base/misuse.h"
#include "src/entry/redirect.h"
#include "src/loader/loaded_file.h"
#include "src/loader/other_allocators.h"

/* A local whose address is taken would keep the caller's frame, and turn its jump into a call. */
#define OUT_OF_LINE __attribute__((noinline))

typedef void *dlopen_function(const char *file, int mode);
typedef void *dlmopen_function(Lmid_t name_space, const char *file, int mode);

typedef struct {
    const char *name;
    bool past_ours;
    void *function;
} search;

/* Another wrapper may follow us. If we were loaded late, glibc's definition comes before us. */
static int visit(struct dl_phdr_info *info, size_t size, void *argument)
{
    (void)size;
    search *next = argument;
    loaded_file file = loaded_file_read(info);
    if (loaded_file_is_ours(&file))
        next->past_ours = true;
    else if (next->past_ours || loaded_file_is(&file, LIBC_SO) || loaded_file_is(&file, LIBDL_SO))
        next->function = loaded_file_function(&file, next->name);
    return next->function != NULL;
}

/* Threads that race here find the same address. */
OUT_OF_LINE static void *next_definition(_Atomic(void *) *known, const char *name)
{
    search next = {.name = name, .function = atomic_load_explicit(known, memory_order_relaxed)};
    if (next.function != NULL)
        return next.function;
    if (dl_iterate_phdr(visit, &next) == 0)
        misuse("the C library has no dlopen", known);
    atomic_store_explicit(known, next.function, memory_order_relaxed);
    return next.function;
}

/* RTLD_NOLOAD binds nothing, and a sandboxed program may count on it to make no system call. But it
 * is how a program asks whether it has another allocator, whose functions it then looks up. */
OUT_OF_LINE static void prepare(const char *file, int mode)
{
    if (file == NULL)
        return;
    const char *slash = strrchr(file, '/');
    const char *name = slash != NULL ? slash + 1 : file;
    if ((mode & RTLD_NOLOAD) == 0) {
        redirect_c_library();
        other_allocator_announce_load();
    } else if (strstr(name, "libjemalloc") == name || strstr(name, "libtcmalloc") == name ||
               strstr(name, "libmimalloc") == name) {
        redirect_other_allocators();
    }
}

EXPORT void *dlopen(const char *file, int mode)
{
    static _Atomic(void *) known;
    prepare(file, mode);
    return ((dlopen_function *)next_definition(&known, "dlopen"))(file, mode);
}

/* Any other namespace has a C library and a heap of its own. */
EXPORT void *dlmopen(Lmid_t name_space, const char *file, int mode)
{
    static _Atomic(void *) known;
    if (name_space == LM_ID_BASE)
        prepare(file, mode);
    return ((dlmopen_function *)next_definition(&known, "dlmopen"))(name_space, file, mode);
}

/* An allocator that is found is kept loaded. A plugin's destructor may make the first call for it,
 * and by then that would be too late. */
EXPORT int dlclose(void *handle)
{
    static _Atomic(void *) known;
    for (other_allocator which = 0; which < OTHER_ALLOCATOR_COUNT; which++)
        other_allocator_server(which);
    return ((int (*)(void *))next_definition(&known, "dlclose"))(handle);
}
