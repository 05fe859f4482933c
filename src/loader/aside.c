#include "src/loader/aside.h"

#include <errno.h>
#include <gnu/lib-names.h>
#include <stdalign.h>

#include "arenas/base/build.h"
#include "topology/base/phrase.h"

/* The loader's list is read here without its lock. Each walk ends among the files that the program
 * started with, which are never unloaded. */
typedef const struct link_map *file_link;

/* The last three are in the order of block_call. */
enum { MALLOC, CALLOC, POSIX_MEMALIGN, FREE, REALLOC, USABLE_SIZE, FUNCTION_COUNT };

/* Arrays, because each pointer would cost every process a relocation. */
static const char function_names[FUNCTION_COUNT][sizeof "malloc_usable_size"] = {
    "malloc", "calloc", "posix_memalign", "free", "realloc", "malloc_usable_size"};

/* Threads that race to decide store the same values. */
static _Atomic(void *) functions[FUNCTION_COUNT];
static _Atomic(const char *) checker;
static atomic_bool is_aside;

alignas(ASIDE_REASON_BYTES) char aside_reason[ASIDE_REASON_BYTES];

/* Every sanitizer that has a malloc defines this. The reference makes a program export it. */
#define SANITIZER_MARK "__sanitizer_get_allocated_size"
EXPORT void sanitizer_mark(void) __asm__(SANITIZER_MARK) __attribute__((weak));

/* Each function is taken from the first file that has it, as the loader would have. */
static void take_functions_from(file_link first)
{
    for (size_t i = 0; i < FUNCTION_COUNT; i++) {
        for (file_link map = first; map != NULL; map = map->l_next) {
            loaded_file file = loaded_file_of(map);
            if (relaxed_load(&functions[i]) != NULL)
                break;
            void *function = loaded_file_function(&file, function_names[i]);
            if (function != NULL && !loaded_file_is_ours(&file))
                relaxed_store(&functions[i], function);
        }
    }
}

#ifdef NODALLOC_ARCHIVE
/* A sanitizer that is linked into the same file has lost the name malloc to us, but has others. */
#define INTERCEPTOR(name) EXPORT void __interceptor_##name(void) __attribute__((weak))
INTERCEPTOR(malloc);
INTERCEPTOR(calloc);
INTERCEPTOR(posix_memalign);
INTERCEPTOR(free);
INTERCEPTOR(realloc);
INTERCEPTOR(malloc_usable_size);

static bool take_interceptors(void)
{
    if (__interceptor_malloc == NULL)
        return false;
    relaxed_store(&functions[MALLOC], __interceptor_malloc);
    relaxed_store(&functions[CALLOC], __interceptor_calloc);
    relaxed_store(&functions[POSIX_MEMALIGN], __interceptor_posix_memalign);
    relaxed_store(&functions[FREE], __interceptor_free);
    relaxed_store(&functions[REALLOC], __interceptor_realloc);
    relaxed_store(&functions[USABLE_SIZE], __interceptor_malloc_usable_size);
    return true;
}
#else
static bool take_interceptors(void)
{
    return false;
}
#endif

static const char *sanitizer_name(const loaded_file *file)
{
    return loaded_file_has(file, "__asan_init")   ? "AddressSanitizer"
           : loaded_file_has(file, "__tsan_init") ? "ThreadSanitizer"
           : loaded_file_has(file, "__msan_init") ? "MemorySanitizer"
           : loaded_file_has(file, "__lsan_init") ? "LeakSanitizer"
                                                  : "a sanitizer";
}

static const char *find_sanitizer(void)
{
    file_link first = sanitizer_mark != NULL ? _r_debug.r_map : NULL;
    for (file_link map = first; map != NULL; map = map->l_next) {
        loaded_file file = loaded_file_of(map);
        if (loaded_file_has(&file, SANITIZER_MARK)) {
            if (!take_interceptors())
                take_functions_from(map);
            return sanitizer_name(&file);
        }
        if (loaded_file_is(&file, LIBC_SO))
            break;
    }
    return take_interceptors() ? "a sanitizer" : NULL;
}

/* Valgrind preloads its core always, and another file for a tool that replaces malloc. */
static bool is_valgrinds_malloc(const char *path)
{
    return name_contains(path, "/vgpreload_") && !name_contains(path, "/vgpreload_core");
}

/* Ahead of us, heaptrack passes each call on, and there is no need to stand aside. */
#define HEAPTRACK_CALL "heaptrack_malloc"
static _Atomic(void *) tell_heaptrack;

typedef struct {
    loaded_file ours;
    file_link next; /* the first with a malloc behind ours, or else the C library */
    bool under_valgrind;
} survey;

static survey look_around(void)
{
    survey seen = {0};
    for (file_link map = _r_debug.r_map; map != NULL; map = map->l_next) {
        loaded_file file = loaded_file_of(map);
        seen.under_valgrind |= is_valgrinds_malloc(map->l_name);
        if (seen.ours.dynamic == NULL && loaded_file_has(&file, HEAPTRACK_CALL))
            relaxed_store(&tell_heaptrack, loaded_file_function(&file, HEAPTRACK_CALL));
        if (loaded_file_is_ours(&file)) {
            seen.ours = file;
        } else if (loaded_file_is(&file, LIBC_SO) ||
                   (seen.ours.dynamic != NULL && loaded_file_has(&file, "malloc"))) {
            seen.next = map;
            break;
        }
    }
    return seen;
}

static void begin(const char *subject, const char *predicate, const char *object)
{
    static atomic_bool has_reason;
    if (!atomic_exchange_explicit(&has_reason, true, memory_order_relaxed)) {
        phrase reason = phrase_in(aside_reason, sizeof aside_reason);
        phrase_add(&reason, subject);
        phrase_add(&reason, predicate);
        phrase_add(&reason, object);
    }
    /* Release, and acquire in aside_decide: the functions are known first. */
    atomic_store_explicit(&is_aside, true, memory_order_release);
}

static bool begin_for_checker(const char *name)
{
    relaxed_store(&checker, name);
    begin(name, " must see every block", "");
    return true;
}

static __attribute__((noinline)) bool decide(void)
{
    const char *sanitizer = find_sanitizer();
    if (sanitizer != NULL)
        return begin_for_checker(sanitizer);
    survey seen = look_around();
    if (seen.next == NULL)
        return false;
    loaded_file next = loaded_file_of(seen.next);
    if (loaded_file_is(&next, LIBC_SO) && !seen.under_valgrind)
        return false;
    take_functions_from(seen.next);
    if (seen.under_valgrind)
        return begin_for_checker("Valgrind");
    if (loaded_file_has(&next, HEAPTRACK_CALL))
        return begin_for_checker("heaptrack");
    const char *call = other_allocator_unknown_call(&next, &seen.ours);
    if (call != NULL)
        begin(next.soname[0] != '\0' ? next.soname : seen.next->l_name,
              " has calls that nodalloc lacks, such as ", call);
    return call != NULL;
}

bool aside_decide(void)
{
    if (atomic_load_explicit(&is_aside, memory_order_acquire) || decide())
        return true;
    atomic_fetch_and_explicit(&features, (uint8_t)~MAY_STAND_ASIDE, memory_order_relaxed);
    return false;
}

const char *aside_checker(void)
{
    return aside_is_on() ? relaxed_load(&checker) : NULL;
}

void *aside_show_to_tracker(void *block, size_t size)
{
    void (*tell)(void *, size_t) = relaxed_load(&tell_heaptrack);
    if (tell != NULL && block != NULL)
        tell(block, size);
    return block;
}

bool aside_begin_late(const char *reason)
{
    if (aside_is_on())
        return true;
    if (relaxed_load(&functions[MALLOC]) == NULL)
        return false;
    begin(reason, "", "");
    atomic_fetch_or_explicit(&features, MAY_STAND_ASIDE, memory_order_seq_cst);
    return true;
}

void *aside_allocate(size_t size, size_t alignment, bool zeroed)
{
    if (alignment <= alignof(max_align_t) && size >= alignment)
        return zeroed ? ((void *(*)(size_t, size_t))relaxed_load(&functions[CALLOC]))(1, size)
                      : ((void *(*)(size_t))relaxed_load(&functions[MALLOC]))(size);
    void *block = NULL;
    int error = ((int (*)(void **, size_t, size_t))relaxed_load(&functions[POSIX_MEMALIGN]))(
        &block, larger(alignment, sizeof(void *)), size);
    if (error != 0)
        errno = ENOMEM;
    return error != 0 ? NULL : zeroed ? __builtin_memset(block, 0, size) : block;
}

void *aside_function(block_call which)
{
    return relaxed_load(&functions[FREE + which]);
}

static bool first_free_lacks_sized_form(void)
{
    for (file_link map = _r_debug.r_map; map != NULL; map = map->l_next) {
        loaded_file file = loaded_file_of(map);
        if (loaded_file_has(&file, "free"))
            return !loaded_file_has(&file, "free_sized") && !loaded_file_is(&file, LIBC_SO);
    }
    return false;
}

bool aside_from_sized_frees(void)
{
    enum { UNKNOWN, NO, YES };
    static _Atomic uint8_t answer;
    if (relaxed_load(&answer) == UNKNOWN)
        relaxed_store(&answer, first_free_lacks_sized_form() ? YES : NO);
    return relaxed_load(&answer) == YES;
}
