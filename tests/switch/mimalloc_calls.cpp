/* The mi_ functions, as mimalloc's manual describes them. The program's operator new is built on
 * them, as mimalloc recommends.
 *
 * Linked with mimalloc, the program must get what mimalloc gives. With WITHOUT_MIMALLOC it is
 * linked with nodalloc instead. */
#include <cerrno>
#include <mimalloc-new-delete.h>
#include <mimalloc.h>
#include <vector>

#include "tests/switch/blocks.h"

#ifdef WITHOUT_MIMALLOC
constexpr bool SERVED_BY_NODALLOC = true;
#else
constexpr bool SERVED_BY_NODALLOC = false;
#endif

static void blocks_mix_with_malloc_and_free()
{
    FOR_EACH_SIZE(size)
    {
        void *block = new_filled(size, 1);
        REQUIRE(mi_usable_size(block) == malloc_usable_size(block));
        REQUIRE(mi_good_size(size) >= size);
        REQUIRE(mi_good_size(size) <= mi_malloc_size(block) || !SERVED_BY_NODALLOC);
        REQUIRE(mi_expand(block, size) == block && mi_expand(block, IMPOSSIBLE_SIZE) == nullptr);
        REQUIRE(mi_is_in_heap_region(block));
        block = mi_reallocn(mi_realloc(block, size + 1), 2, size);
        REQUIRE(mi_reallocarr(&block, 3, size) == 0 && filled(block, 1, size));
        free(block);
        free(mi_mallocn(2, size));
        free(realloc(mi_malloc(size), 2 * size));
        mi_free(malloc(size));
        mi_free_size(malloc(size), size);
        mi_free_aligned(aligned_alloc(64, size), 64);
        mi_cfree(malloc(size));
    }
    int on_stack = 0;
    mi_cfree(&on_stack);
    mi_free(nullptr);
    REQUIRE(!mi_is_in_heap_region(&on_stack) && !mi_check_owned(&on_stack));
}

static void edges_are_mimallocs()
{
    void *block = mi_realloc(malloc(100), 0);
    REQUIRE(block != nullptr && mi_usable_size(nullptr) == 0);
    REQUIRE(mi_realloc(block, IMPOSSIBLE_SIZE) == nullptr);
    REQUIRE(mi_reallocn(block, IMPOSSIBLE_SIZE, 2) == nullptr);
    REQUIRE(mi_reallocf(block, IMPOSSIBLE_SIZE) == nullptr);
    REQUIRE(mi_calloc(IMPOSSIBLE_SIZE, 2) == nullptr &&
            mi_malloc_aligned(8, opaque(24)) == nullptr);
    REQUIRE(mi_posix_memalign(&block, 24, 1) == EINVAL);
    char *copy = mi_strndup("abc", 2);
    char *whole = mi_strdup(copy);
    REQUIRE(strcmp(whole, "ab") == 0 && mi_strdup(nullptr) == nullptr);
    free(copy);
    free(whole);
}

static void alignments_and_offsets_hold()
{
    for (size_t offset : {0, 8, 48, 256}) {
        if (SERVED_BY_NODALLOC && offset % 256 != 0) {
            REQUIRE(mi_malloc_aligned_at(300, 256, offset) == nullptr && errno == ENOMEM);
            continue;
        }
        FOR_EACH_SIZE(size)
        {
            soil(size + 256);
            char *block = static_cast<char *>(mi_zalloc_aligned_at(size + 256, 256, offset));
            REQUIRE(is_aligned(block + offset, 256) && filled(block, 0, size + 256));
            free(block);
            block = static_cast<char *>(
                mi_realloc_aligned_at(new_filled(size, 1), size + 300, 256, offset));
            REQUIRE(is_aligned(block + offset, 256) && filled(block, 1, size));
            mi_free(block);
        }
    }
    for (size_t alignment = 1; alignment <= MIB; alignment *= 4) {
        void *block = fill(mi_malloc_aligned(100, alignment), 1);
        REQUIRE(is_aligned(block, alignment));
        block = mi_realloc_aligned(block, 100 * KIB, alignment);
        REQUIRE(is_aligned(block, alignment) && filled(block, 1, 100));
        free(block);
    }
}

/* mimalloc 2.0 itself zeroes less than its manual promises. */
static void zeroed_blocks_grow_with_zeros()
{
    char *block = static_cast<char *>(mi_zalloc(1));
    size_t written = 0;
    FOR_EACH_SIZE(size)
    {
        soil(size);
        block = static_cast<char *>(mi_rezalloc(block, size));
        REQUIRE(filled(block, 1, written));
        REQUIRE(filled(block + written, 0, size - written) || !SERVED_BY_NODALLOC);
        memset(block, 1, written = size);
    }
    block = static_cast<char *>(mi_recalloc(mi_recalloc(block, 1, 1001), 2, 1001));
    REQUIRE(filled(block, 1, 1001) && (filled(block + 1001, 0, 1001) || !SERVED_BY_NODALLOC));
    free(block);
}

#ifndef WITHOUT_MIMALLOC
static void heaps_take_and_give_blocks()
{
    mi_heap_t *heap = mi_heap_new();
    FOR_EACH_SIZE(size)
    {
        void *block = new_filled(size, 1);
        REQUIRE(!mi_heap_contains_block(heap, block));
        REQUIRE(mi_heap_contains_block(mi_heap_get_backing(), block) || size > 16 * MIB);
        block = mi_heap_realloc(heap, block, 2 * size + 64);
        REQUIRE(mi_heap_contains_block(heap, block) || size > 8 * MIB);
        REQUIRE(mi_usable_size(block) >= 2 * size && malloc_usable_size(block) >= 2 * size);
        block = mi_realloc(block, 3 * size + 256);
        REQUIRE(filled(block, 1, size));
        free(block);
        mi_free(mi_heap_malloc(heap, size));
        free(realloc(mi_heap_zalloc(heap, size), 2 * size));
    }
    void *survivor = fill(mi_heap_malloc(heap, 100), 1);
    mi_heap_delete(heap);
    REQUIRE(filled(survivor, 1, 100));
    free(survivor);
}

static void destroying_a_heap_frees_its_blocks()
{
    long before = status_kib("VmRSS");
    for (int round = 0; round < 100; round++) {
        mi_heap_t *heap = mi_heap_new();
        for (int i = 0; i < 1000; i++)
            fill(mi_heap_realloc(heap, malloc(1), 2 * KIB), 1);
        mi_heap_destroy(heap);
    }
    REQUIRE(status_kib("VmRSS") < before + 100 * 1024);
}

static void collecting_reaches_its_heaps()
{
    long before = status_kib("VmRSS");
    mi_heap_t *heap = mi_heap_new();
    for (int i = 0; i < 100 * 1024; i++)
        fill(mi_heap_malloc(heap, KIB), 1);
    mi_heap_destroy(heap);
    mi_collect(true);
    REQUIRE(status_kib("VmRSS") < before + 50 * 1024);
}
#endif

static void a_secret_stays_secret()
{
    auto secret_malloc =
        reinterpret_cast<void *(*)(size_t)>(dlsym(RTLD_DEFAULT, "nodalloc_secret_malloc"));
    auto get_stat = reinterpret_cast<int (*)(const char *, uint64_t *)>(
        dlsym(RTLD_DEFAULT, "nodalloc_get_stat"));
    void *block = secret_malloc != nullptr ? secret_malloc(100) : nullptr;
    if (block == nullptr)
        return; /* there is no nodalloc, or no memory may be locked */
    block = mi_rezalloc(mi_realloc(memset(block, 1, 100), 200), 2000);
    uint64_t held = 0;
    REQUIRE(get_stat("secret.allocated", &held) == 0 && held >= 2000);
    REQUIRE(mi_usable_size(block) >= 2000 && mi_is_in_heap_region(block));
    REQUIRE(mi_realloc_aligned(block, 8000, 256) == nullptr);
    block = mi_heap_realloc(nullptr, block, 8000);
    REQUIRE(get_stat("secret.allocated", &held) == 0 && held >= 8000);
    REQUIRE(filled(block, 1, 100));
    mi_free(block);
    REQUIRE(get_stat("secret.allocated", &held) == 0 && held == 0);
}

static void operators_work_and_throw()
{
    std::vector<int, mi_stl_allocator<int>> numbers(100000, 1);
    numbers.resize(300000);
    REQUIRE(numbers[99999] == 1);
    void *block = mi_new_reallocn(mi_new_realloc(new_filled(10, 1), 100), 100, 100);
    REQUIRE(filled(block, 1, 10));
    free(block);
    block = mi_new_aligned(10, 512);
    REQUIRE(is_aligned(block, 512));
    free(block);
    if (!SERVED_BY_NODALLOC)
        return; /* built as C, mimalloc aborts */
    REQUIRE(throws_bad_alloc([] { return mi_new_n(IMPOSSIBLE_SIZE, 2); }));
    REQUIRE(runs_handler_and_throws([] { return operator new(IMPOSSIBLE_SIZE); }));
    REQUIRE(!runs_handler_and_throws([] { return mi_new_nothrow(IMPOSSIBLE_SIZE); }));
}

static void collecting_and_reporting_reach_the_heap()
{
    if (SERVED_BY_NODALLOC) /* mimalloc itself may keep them */
        require_purge_by([] { mi_collect(true); });
    bool names_nodalloc = false;
    mi_stats_print_out(
        [](const char *text, void *found) {
            *static_cast<bool *>(found) |= strstr(text, "nodalloc") != nullptr;
        },
        &names_nodalloc);
    REQUIRE(names_nodalloc == SERVED_BY_NODALLOC);
}

int main()
{
    RUN_CASE(collecting_and_reporting_reach_the_heap);
#ifndef WITHOUT_MIMALLOC
    RUN_CASE(collecting_reaches_its_heaps);
    RUN_CASE(destroying_a_heap_frees_its_blocks);
    RUN_CASE(heaps_take_and_give_blocks);
#endif
    RUN_CASE(blocks_mix_with_malloc_and_free);
    RUN_CASE(edges_are_mimallocs);
    RUN_CASE(alignments_and_offsets_hold);
    RUN_CASE(zeroed_blocks_grow_with_zeros);
    RUN_CASE(a_secret_stays_secret);
    RUN_CASE(operators_work_and_throw);
}
