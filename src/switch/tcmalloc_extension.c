/* TCMalloc's MallocExtension: the C++ object that MallocExtension::instance() returns, and the C
 * functions that stand for its methods. */
#include <string.h>

#include "src/nodalloc.h"
#include "src/switch/figures.h"
#include "src/switch/serve.h"

#define LIBRARY TCMALLOC

enum {
    OWNED = 1, /* MallocExtension::Ownership */
    NOT_OWNED = 2,
    HISTOGRAM_SIZE = 64,
};

#define CACHE_LIMIT_PROPERTY "tcmalloc.max_total_thread_cache_bytes"

static const struct {
    char name[sizeof "tcmalloc.current_total_thread_cache_bytes"];
    uint8_t figure;
} properties[] = {
    {"generic.current_allocated_bytes", FIGURE_ALLOCATED},
    {"generic.heap_size", FIGURE_ADDRESS_SPACE},
    {"generic.total_physical_bytes", FIGURE_RESIDENT},
    {"tcmalloc.pageheap_committed_bytes", FIGURE_RESIDENT},
    {"tcmalloc.pageheap_free_bytes", FIGURE_FREE_PAGES},
    {"tcmalloc.pageheap_unmapped_bytes", FIGURE_RETAINED},
    {"tcmalloc.central_cache_free_bytes", FIGURE_FREE_BLOCKS},
    {"tcmalloc.transfer_cache_free_bytes", FIGURE_NONE},
    {"tcmalloc.thread_cache_free_bytes", FIGURE_CACHED},
    {"tcmalloc.current_total_thread_cache_bytes", FIGURE_CACHED},
};

typedef struct extension extension;

static bool get_property(extension *self, const char *name, size_t *value)
{
    (void)self;
    for (size_t i = 0; i < sizeof properties / sizeof *properties; i++) {
        if (strcmp(name, properties[i].name) == 0) {
            *value = figures_read_one(properties[i].figure);
            return true;
        }
    }
    if (strcmp(name, "tcmalloc.slack_bytes") == 0) {
        uint64_t figures[FIGURE_COUNT];
        figures_read(figures);
        *value = figures[FIGURE_FREE_PAGES] + figures[FIGURE_RETAINED];
        return true;
    }
    if (strcmp(name, CACHE_LIMIT_PROPERTY) != 0)
        return false;
    *value = setting(OPTION_CACHE_TOTAL);
    return true;
}

static bool set_property(extension *self, const char *name, size_t value)
{
    (void)self;
    char buffer[sizeof "18446744073709551615"];
    text bytes = text_to_buffer(buffer, sizeof buffer);
    text_unsigned(&bytes, value);
    option_id changed = OPTION_COUNT;
    return strcmp(name, CACHE_LIMIT_PROPERTY) == 0 &&
           settings_change("cache_total", text_string(&bytes), &changed) == 0;
}

static void get_stats(extension *self, char *buffer, int size)
{
    (void)self;
    if (size <= 0)
        return;
    text out = text_to_buffer(buffer, (size_t)size);
    figures_report(&out, false);
    text_string(&out);
}

/* TCMalloc's release builds answer this with zeros too. */
static bool get_histogram(extension *self, int *blocks, size_t *total, int *histogram)
{
    (void)self;
    *blocks = 0;
    *total = 0;
    memset(histogram, 0, HISTOGRAM_SIZE * sizeof *histogram);
    return true;
}

static size_t estimated_size(extension *self, size_t size)
{
    (void)self;
    return larger(serve_size_for(TCMALLOC, size, 0), size);
}

static size_t allocated_size(extension *self, const void *block)
{
    (void)self;
    return serve_usable_size(TCMALLOC, block);
}

static int ownership(extension *self, const void *address)
{
    (void)self;
    return serve_owns(address) ? OWNED : NOT_OWNED;
}

static size_t thread_cache_size(void)
{
    uint64_t blocks = 0;
    uint64_t arrays = 0;
    if (this_thread.own != NULL)
        cache_measure(this_thread.own, class_shapes, &blocks, &arrays);
    return blocks;
}

static void flush_thread(void)
{
    nodalloc_thread_flush();
}

static void purge(void)
{
    nodalloc_purge();
}

/* A purge cannot stop at an amount. Programs call this often, and with 0 to mean nothing. */
static void release_some(extension *self, size_t bytes)
{
    (void)self;
    if (bytes != 0)
        nodalloc_purge();
}

/* Only TCMalloc's debugging build checks anything. */
static int verify(void)
{
    return true;
}

/* Also for methods that return a pointer to something that nodalloc does not have. */
static void *do_nothing(void)
{
    return NULL;
}

/* The rate is only remembered. It starts as TCMalloc's does. */
static _Atomic double release_rate = 1;

static void set_release_rate(extension *self, double rate)
{
    (void)self;
    relaxed_store(&release_rate, rate);
}

static double get_release_rate(void)
{
    return relaxed_load(&release_rate);
}

/* The virtual methods, in the order of malloc_extension.h. The Itanium ABI gives a destructor two
 * places, and puts two words before the first. Arguments come in registers, so a function may leave
 * out those at the end that it does not need. */
enum {
    VERIFY_ALL_MEMORY = 2,
    VERIFY_NEW_MEMORY,
    VERIFY_ARRAY_NEW_MEMORY,
    VERIFY_MALLOC_MEMORY,
    MALLOC_MEMORY_STATS,
    GET_STATS,
    GET_HEAP_SAMPLE,
    GET_HEAP_GROWTH_STACKS,
    RANGES,
    GET_NUMERIC_PROPERTY,
    SET_NUMERIC_PROPERTY,
    MARK_THREAD_IDLE,
    MARK_THREAD_BUSY,
    GET_SYSTEM_ALLOCATOR,
    SET_SYSTEM_ALLOCATOR,
    RELEASE_TO_SYSTEM,
    RELEASE_FREE_MEMORY,
    SET_MEMORY_RELEASE_RATE,
    GET_MEMORY_RELEASE_RATE,
    GET_ESTIMATED_ALLOCATED_SIZE,
    GET_ALLOCATED_SIZE,
    GET_OWNERSHIP,
    GET_FREE_LIST_SIZES,
    READ_STACK_TRACES,
    READ_HEAP_GROWTH_STACK_TRACES,
    GET_THREAD_CACHE_SIZE,
    MARK_THREAD_TEMPORARILY_IDLE,
    METHOD_COUNT,
    WORDS_BEFORE_METHODS = 2,
};

struct extension {
    _Atomic(void *) methods;
};

/* A comparison for each, because the compiler would make a table of pointers from a switch. */
static void *method_at(size_t place)
{
#define METHOD(wanted, function) \
    if (place == (wanted))       \
        return function;         \
    __asm__ volatile("" : "+r"(place))

    if (place >= VERIFY_ALL_MEMORY && place <= VERIFY_MALLOC_MEMORY)
        return verify;
    METHOD(MALLOC_MEMORY_STATS, get_histogram);
    METHOD(GET_STATS, get_stats);
    METHOD(GET_NUMERIC_PROPERTY, get_property);
    METHOD(SET_NUMERIC_PROPERTY, set_property);
    METHOD(MARK_THREAD_IDLE, flush_thread);
    METHOD(MARK_THREAD_TEMPORARILY_IDLE, flush_thread);
    METHOD(RELEASE_TO_SYSTEM, release_some);
    METHOD(RELEASE_FREE_MEMORY, purge);
    METHOD(SET_MEMORY_RELEASE_RATE, set_release_rate);
    METHOD(GET_MEMORY_RELEASE_RATE, get_release_rate);
    METHOD(GET_ESTIMATED_ALLOCATED_SIZE, estimated_size);
    METHOD(GET_ALLOCATED_SIZE, allocated_size);
    METHOD(GET_OWNERSHIP, ownership);
    METHOD(GET_THREAD_CACHE_SIZE, thread_cache_size);
    return do_nothing;
}

/* Threads that race here store the same values. */
static extension *extension_instance(void)
{
    static _Atomic(void *) table[WORDS_BEFORE_METHODS + METHOD_COUNT];
    static extension instance;
    /* Acquire, and release below: the table is filled before it is used. */
    if (atomic_load_explicit(&instance.methods, memory_order_acquire) == NULL) {
        for (size_t place = 0; place < METHOD_COUNT; place++)
            relaxed_store(&table[WORDS_BEFORE_METHODS + place], method_at(place));
        atomic_store_explicit(&instance.methods, &table[WORDS_BEFORE_METHODS],
                              memory_order_release);
    }
    return &instance;
}
SERVE(_ZN15MallocExtension8instanceEv, extension_instance, NULL);

SERVE(MallocExtension_VerifyAllMemory, verify, NULL);
SERVE(MallocExtension_VerifyNewMemory, verify, NULL);
SERVE(MallocExtension_VerifyArrayNewMemory, verify, NULL);
SERVE(MallocExtension_VerifyMallocMemory, verify, NULL);
SERVE(MallocExtension_MarkThreadIdle, flush_thread, NULL);
SERVE(MallocExtension_MarkThreadTemporarilyIdle, flush_thread, NULL);
SERVE(MallocExtension_MarkThreadBusy, do_nothing, NULL);
SERVE(MallocExtension_ReleaseFreeMemory, purge, NULL);
SERVE(MallocExtension_GetThreadCacheSize, thread_cache_size, NULL);

static void c_release_to_system(size_t bytes)
{
    release_some(NULL, bytes);
}
SERVE(MallocExtension_ReleaseToSystem, c_release_to_system, NULL);

static int c_malloc_memory_stats(int *blocks, size_t *total, int *histogram)
{
    return get_histogram(NULL, blocks, total, histogram);
}
SERVE(MallocExtension_MallocMemoryStats, c_malloc_memory_stats, NULL);

static void c_get_stats(char *buffer, int size)
{
    get_stats(NULL, buffer, size);
}
SERVE(MallocExtension_GetStats, c_get_stats, NULL);

static int c_get_numeric_property(const char *name, size_t *value)
{
    return get_property(NULL, name, value);
}
SERVE(MallocExtension_GetNumericProperty, c_get_numeric_property, NULL);

static int c_set_numeric_property(const char *name, size_t value)
{
    return set_property(NULL, name, value);
}
SERVE(MallocExtension_SetNumericProperty, c_set_numeric_property, NULL);

static size_t c_get_estimated_allocated_size(size_t size)
{
    return estimated_size(NULL, size);
}
SERVE(MallocExtension_GetEstimatedAllocatedSize, c_get_estimated_allocated_size, NULL);

static size_t c_get_allocated_size(const void *block)
{
    return allocated_size(NULL, block);
}
SERVE(MallocExtension_GetAllocatedSize, c_get_allocated_size, first);

static int c_get_ownership(const void *address)
{
    return ownership(NULL, address);
}
SERVE(MallocExtension_GetOwnership, c_get_ownership, first);
