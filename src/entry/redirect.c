#include "src/entry/redirect.h"

#include <gnu/lib-names.h>
#include <stdatomic.h>
#include <sys/mman.h>

#include "arenas/base/numbers.h"
#include "arenas/base/system.h"
#include "src/heap/foreign.h"
#include "src/loader/aside.h"
#include "src/loader/loaded_file.h"
#include "src/loader/other_allocators.h"
#include "topology/base/syscall.h"

/* Those that take a block come first, so that no lookup in another thread pairs our malloc with
 * glibc's free. Arrays, because each pointer would cost every process a relocation. */
static const char names[][sizeof "__libc_free_aligned_sized"] = {
    /* clang-format off */
    "free", "cfree", "__libc_free", "free_sized", "__libc_free_sized", "free_aligned_sized",
    "__libc_free_aligned_sized", "malloc_usable_size", "realloc", "__libc_realloc", "reallocarray",

    "malloc", "__libc_malloc", "calloc", "__libc_calloc", "aligned_alloc", "posix_memalign",
    "memalign", "__libc_memalign", "valloc", "__libc_valloc", "pvalloc", "__libc_pvalloc",

    "mallinfo", "__libc_mallinfo", "mallinfo2", "mallopt", "__libc_mallopt", "malloc_trim",
    "malloc_stats", "malloc_info",
    /* clang-format on */
};

enum { NAME_COUNT = sizeof names / sizeof *names };

typedef struct {
    uintptr_t start;
    uintptr_t end;
} page_range;

typedef struct {
    loaded_file ours, theirs;
    const struct dl_phdr_info *their_segments;
    bool is_c_library; /* then the names are those above, and otherwise all of our functions' */
} redirection;

static size_t name_count(const redirection *job)
{
    return job->is_c_library ? NAME_COUNT : loaded_file_symbol_count(&job->ours);
}

/* Their symbol for one of the names, or NULL. `function` is set to our definition of it. */
static Elf64_Sym *symbol_to_change(const redirection *job, size_t index, void **function)
{
    const char *name =
        job->is_c_library ? names[index] : job->ours.strings + job->ours.symbols[index].st_name;
    *function = loaded_file_function(&job->ours, name);
    return *function != NULL || job->is_c_library ? loaded_file_symbol(&job->theirs, name) : NULL;
}

/* Empty unless every symbol can be redirected. The loader would call an indirect function's new
 * value to ask it for an address. */
static page_range pages_to_change(const redirection *job)
{
    uintptr_t start = UINTPTR_MAX;
    uintptr_t end = 0;
    for (size_t i = 0, count = name_count(job); i < count; i++) {
        void *function = NULL;
        const Elf64_Sym *symbol = symbol_to_change(job, i, &function);
        if (symbol == NULL)
            continue;
        if (ELF64_ST_TYPE(symbol->st_info) != STT_FUNC || function == NULL)
            return (page_range){0, 0};
        start = smaller(start, (uintptr_t)symbol);
        end = larger(end, (uintptr_t)(symbol + 1));
    }
    size_t page = system_page_size();
    return (page_range){round_down(start, page), round_up(end, page)};
}

/* On aarch64, and in older builds for x86-64, the symbols share a segment with the code. A hardened
 * service may not make a page executable, so pages that hold only tables give that up. */
static int lasting_protection(const redirection *job, page_range pages)
{
    const loaded_file *file = &job->theirs;
    uint32_t flags = loaded_file_segment(job->their_segments, (uintptr_t)file->symbols)->p_flags;
    bool has_code = (flags & PF_X) != 0 && pages.end > file->tables_end;
    return PROT_READ | ((flags & PF_W) != 0 ? PROT_WRITE : 0) | (has_code ? PROT_EXEC : 0);
}

static bool protect(page_range pages, int protection)
{
    return !syscall_failed(raw_syscall(SYS_mprotect, (long)pages.start,
                                       (long)(pages.end - pages.start), protection, 0, 0, 0));
}

/* Foreign blocks go on to the first of the files, as they did before. */
static void remember_functions(const loaded_file *file)
{
    static bool have_first;
    if (have_first || loaded_file_function(file, "free") == NULL)
        return;
    have_first = true;
    foreign_keep_c_library(loaded_file_function(file, "free"),
                           loaded_file_function(file, "realloc"),
                           loaded_file_function(file, "malloc_usable_size"));
}

static void redirect(const redirection *job)
{
    page_range pages = pages_to_change(job);
    if (pages.start >= pages.end || !other_allocator_remember(&job->theirs))
        return;
    remember_functions(&job->theirs);
    int protection = lasting_protection(job, pages);
    if (!protect(pages, protection | PROT_WRITE))
        return;
    for (size_t i = 0, count = name_count(job); i < count; i++) {
        void *function = NULL;
        Elf64_Sym *symbol = symbol_to_change(job, i, &function);
        if (symbol == NULL)
            continue;
        /* It may wrap, and so will the loader's sum. Release keeps the order of the names. */
        uintptr_t value = (uintptr_t)function - job->theirs.base;
        atomic_store_explicit((_Atomic Elf64_Addr *)&symbol->st_value, value, memory_order_release);
    }
    protect(pages, protection);
}

typedef struct {
    redirection job;
    bool with_c_library;
} walk;

/* Once it is set, no call takes the loader's lock: glibc's dlopen does not for a library that is
 * loaded already, and a forked child may find it held. Release and acquire: the symbols first. */
static atomic_bool tried_c_library;

static bool is_done(void)
{
    return atomic_load_explicit(&tried_c_library, memory_order_acquire);
}

/* The loader holds a lock throughout its calls of this. So no thread protects the pages while
 * another writes them, and none goes on to open a plugin before they are written. */
static int visit(struct dl_phdr_info *info, size_t size, void *argument)
{
    (void)size;
    static bool tried_allocators;
    if (is_done())
        return 1;
    walk *self = argument;
    redirection *job = &self->job;
    job->theirs = loaded_file_read(info);
    job->their_segments = info;
    job->is_c_library = loaded_file_is(&job->theirs, LIBC_SO);
    bool is_wanted = job->is_c_library ? self->with_c_library
                                       : !tried_allocators && other_allocator_is_in(&job->theirs);
    if (loaded_file_is_ours(&job->theirs))
        job->ours = job->theirs;
    else if (is_wanted && job->ours.symbols != NULL &&
             (job->is_c_library || other_allocator_unknown_call(&job->theirs, &job->ours) == NULL))
        redirect(job);
    if (!job->is_c_library)
        return 0;
    tried_allocators = true;
    atomic_store_explicit(&tried_c_library, self->with_c_library, memory_order_release);
    return 1;
}

void redirect_c_library(void)
{
    if (!is_done() && !aside_is_on())
        dl_iterate_phdr(visit, &(walk){.with_c_library = true});
}

void redirect_other_allocators(void)
{
    if (!is_done() && !aside_is_on())
        dl_iterate_phdr(visit, &(walk){.with_c_library = false});
}
