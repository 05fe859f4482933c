#include "src/loader/other_allocators.h"

#include <dlfcn.h>
#include <gnu/lib-names.h>
#include <stddef.h>
#include <string.h>

#include "arenas/base/system.h"
#include "src/loader/aside.h"

/* Arrays, because each pointer would cost every process a relocation. */
typedef char call_name[sizeof "MallocExtension_GetOwnership"];

static const struct {
    call_name mark;      /* which no mere wrapper defines */
    call_name in_calls;  /* part of the name of every call that may take or give a block */
    call_name ownership; /* returns 1 for its own block, if it can tell */
    call_name block_calls[BLOCK_CALL_COUNT];
} families[OTHER_ALLOCATOR_COUNT] = {
    [JEMALLOC] = {"mallocx", "alloc", "", {""}},
    [TCMALLOC] = {"tc_malloc",
                  "tc_",
                  "MallocExtension_GetOwnership",
                  {"tc_free", "tc_realloc", "tc_malloc_size"}},
    [MIMALLOC] = {"mi_usable_size",
                  "mi_",
                  "mi_is_in_heap_region",
                  {"mi_free", "mi_realloc", "mi_usable_size"}},
};

typedef struct {
    loaded_file file; /* written once, while the loader's lock is held */
    atomic_bool is_found;
    _Atomic uint8_t server; /* 0 until it is decided */
    _Atomic(void *) ownership, block_calls[BLOCK_CALL_COUNT];
} library;

static library libraries[OTHER_ALLOCATOR_COUNT];

atomic_bool other_allocator_is_direct[OTHER_ALLOCATOR_COUNT];

/* A second copy of nodalloc has the marks too. */
static bool is_allocator(const loaded_file *file, other_allocator which)
{
    return loaded_file_has(file, families[which].mark) && !loaded_file_is_ours(file) &&
           !loaded_file_has(file, "nodalloc_version");
}

bool other_allocator_is_in(const loaded_file *file)
{
    return is_allocator(file, JEMALLOC) || is_allocator(file, TCMALLOC) ||
           is_allocator(file, MIMALLOC);
}

/* Names that start with an underscore are the library's internals, or C++'s. A library that builds
 * on __libc_malloc is only a wrapper, and its blocks are ours. */
static const char *unknown_call(const loaded_file *file, const char *part, const loaded_file *ours)
{
    const char *found = NULL;
    uint32_t count = file->strings != NULL ? loaded_file_symbol_count(file) : 0;
    for (uint32_t i = 0; i < count; i++) {
        const Elf64_Sym *symbol = &file->symbols[i];
        const char *name = file->strings + symbol->st_name;
        if (symbol->st_shndx == SHN_UNDEF) {
            if (name_contains(name, "__libc_malloc"))
                return NULL;
        } else if (found == NULL && ELF64_ST_TYPE(symbol->st_info) == STT_FUNC && name[0] != '_' &&
                   name_contains(name, part) && !loaded_file_has(ours, name)) {
            found = name;
        }
    }
    return found;
}

const char *other_allocator_unknown_call(const loaded_file *file, const loaded_file *ours)
{
    for (other_allocator which = 0; which < OTHER_ALLOCATOR_COUNT; which++) {
        if (is_allocator(file, which))
            return unknown_call(file, families[which].in_calls, ours);
    }
    return loaded_file_has(file, "nodalloc_version") ? NULL : unknown_call(file, "alloc", ours);
}

/* Acquire, and release in note: the file has been written. */
static bool is_found(other_allocator which)
{
    return atomic_load_explicit(&libraries[which].is_found, memory_order_acquire);
}

static void note(other_allocator which, loaded_file file)
{
    if (is_found(which))
        return;
    libraries[which].file = file;
    atomic_store_explicit(&libraries[which].is_found, true, memory_order_release);
}

/* Only jemalloc has work to do while nodalloc serves its calls. */
bool other_allocator_remember(const loaded_file *file)
{
    if (!is_allocator(file, JEMALLOC))
        return true;
    note(JEMALLOC, *file);
    size_t bytes = loaded_file_symbol_count(file) * sizeof *file->symbols;
    Elf64_Sym *copy = system_map_table(round_up(bytes, system_page_size()));
    /* Release: a lookup in another thread finds one whole table or the other. */
    if (copy != NULL && libraries[JEMALLOC].file.base == file->base)
        atomic_store_explicit((_Atomic(Elf64_Sym *) *)&libraries[JEMALLOC].file.symbols,
                              memcpy(copy, file->symbols, bytes), memory_order_release);
    return copy != NULL;
}

void *other_allocator_function(other_allocator which, const char *name, _Atomic(void *) *known)
{
    void *function = relaxed_load(known);
    if (function != NULL || !is_found(which))
        return function;
    function = loaded_file_function(&libraries[which].file, name);
    relaxed_store(known, function);
    return function;
}

typedef struct {
    other_allocator which;
    loaded_file ours;
    bool has_own_malloc, is_past_c_library, keeps_its_calls;
    const char *path; /* of the library, if it was found */
} survey;

static int visit_for_survey(struct dl_phdr_info *info, size_t size, void *argument)
{
    (void)size;
    survey *seen = argument;
    loaded_file file = loaded_file_read(info);
    seen->is_past_c_library |= loaded_file_is(&file, LIBC_SO);
    if (loaded_file_is_ours(&file)) {
        seen->ours = file;
    } else if (seen->ours.dynamic == NULL) {
        seen->has_own_malloc |= loaded_file_has(&file, "malloc") || loaded_file_has(&file, "free");
    } else if (is_allocator(&file, seen->which)) {
        note(seen->which, file);
        seen->path = info->dlpi_name;
        /* Behind the C library it has a heap beside malloc's, and free must be able to tell. */
        seen->keeps_its_calls =
            (seen->is_past_c_library && families[seen->which].ownership[0] != '\0') ||
            unknown_call(&file, families[seen->which].in_calls, &seen->ours) != NULL;
    }
    return seen->path != NULL;
}

/* A plugin may have brought it, and its functions must outlast the plugin. dlopen is looked up so
 * that a static link does not warn of it. */
static void keep_loaded(const char *path)
{
    void *(*open_file)(const char *, int) = dlsym(RTLD_NEXT, "dlopen");
    if (open_file == NULL)
        open_file = dlsym(RTLD_DEFAULT, "dlopen");
    if (open_file != NULL)
        open_file(path, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
}

/* TCMalloc's constructor sets its heap up by a call of tc_malloc, which reaches us instead. This
 * makes the call for it, or whatever later got into TCMalloc's own code would crash. */
static void start_tcmalloc(void)
{
    void *(*allocate)(size_t) = loaded_file_function(&libraries[TCMALLOC].file, "tc_malloc");
    void (*release)(void *) = loaded_file_function(&libraries[TCMALLOC].file, "tc_free");
    if (allocate != NULL && release != NULL)
        release(allocate(1));
}

/* Threads that race here come to the same answer. */
static __attribute__((noinline)) served_by decide(other_allocator which)
{
    survey seen = {.which = which};
    dl_iterate_phdr(visit_for_survey, &seen);
    bool is_aside = aside_is_on();
    served_by server = SERVED_BY_HEAP;
    if (seen.path != NULL && (seen.keeps_its_calls || is_aside))
        server = SERVED_BY_LIBRARY;
    else if (seen.path == NULL && (seen.has_own_malloc || is_aside))
        server = SERVED_BY_MALLOC;
    /* Release, and acquire below: the library has been noted. */
    atomic_store_explicit(&libraries[which].server, (uint8_t)server, memory_order_release);
    relaxed_store(&other_allocator_is_direct[which], server == SERVED_BY_HEAP);
    if (seen.path != NULL && seen.is_past_c_library)
        keep_loaded(seen.path);
    if (seen.path != NULL && which == TCMALLOC && server == SERVED_BY_HEAP)
        start_tcmalloc();
    return server;
}

served_by other_allocator_server(other_allocator which)
{
    served_by server = atomic_load_explicit(&libraries[which].server, memory_order_acquire);
    return likely(server != 0) ? server : decide(which);
}

void other_allocator_announce_load(void)
{
    for (other_allocator which = 0; which < OTHER_ALLOCATOR_COUNT; which++) {
        if (!is_found(which) && relaxed_load(&libraries[which].server) != 0) {
            relaxed_store(&libraries[which].server, 0);
            relaxed_store(&other_allocator_is_direct[which], false);
        }
    }
}

void *other_allocator_owning(const void *block, block_call call)
{
    for (other_allocator which = TCMALLOC; which < OTHER_ALLOCATOR_COUNT; which++) {
        library *each = &libraries[which];
        if (relaxed_load(&each->server) != SERVED_BY_LIBRARY)
            continue;
        /* One returns a bool and the other an int, of which only the low byte is alike. */
        uint8_t (*owns)(const void *) =
            other_allocator_function(which, families[which].ownership, &each->ownership);
        if (owns != NULL && owns(block) == 1)
            return other_allocator_function(which, families[which].block_calls[call],
                                            &each->block_calls[call]);
    }
    return NULL;
}

static int visit_for_address(struct dl_phdr_info *info, size_t size, void *address)
{
    (void)size;
    loaded_file file = loaded_file_read(info);
    return loaded_file_segment(info, *(uintptr_t *)address) != NULL && other_allocator_is_in(&file);
}

bool other_allocator_has(const void *function)
{
    return dl_iterate_phdr(visit_for_address, &(uintptr_t){(uintptr_t)function}) != 0;
}

typedef struct {
    const char *name;
    void *function;
} runtime_search;

static int visit_for_runtime(struct dl_phdr_info *info, size_t size, void *argument)
{
    (void)size;
    runtime_search *search = argument;
    loaded_file file = loaded_file_read(info);
    /* The program and the allocators have operators too, but nothing else of the runtime's. */
    if (!other_allocator_is_in(&file) && (loaded_file_has(&file, "_ZSt15set_new_handlerPFvvE") ||
                                          loaded_file_has(&file, "_ZSt17__throw_bad_allocv")))
        search->function = loaded_file_function(&file, search->name);
    return search->function != NULL;
}

void *other_allocator_runtime_function(const char *name)
{
    runtime_search search = {.name = name};
    dl_iterate_phdr(visit_for_runtime, &search);
    return search.function;
}
