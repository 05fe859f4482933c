/* Which memory gets huge pages. */
#include <malloc.h>
#include <sys/mman.h>

#include "tests/limits/workload.h"

#define DENSE_BYTES (128 * MIB)

/* A flag of the kernel's mapping at this address: "hg" if huge pages are asked for, "nh" if they
 * are refused. */
static bool mapping_has_flag(const void *address, const char *flag)
{
    if (access("/sys/kernel/mm/transparent_hugepage", F_OK) != 0)
        skip_because("the kernel has no transparent huge pages");
    FILE *maps = fopen("/proc/self/smaps", "re");
    REQUIRE(maps != NULL);
    char line[1024];
    bool inside = false;
    while (fgets(line, sizeof line, maps) != NULL && !(inside && strstr(line, "VmFlags") == line)) {
        char *rest = NULL;
        uintptr_t start = strtoul(line, &rest, 16);
        if (*rest == '-')
            inside =
                start <= (uintptr_t)address && (uintptr_t)address < strtoul(rest + 1, NULL, 16);
    }
    fclose(maps);
    REQUIRE(inside);
    return strstr(line, flag) != NULL;
}

/* Where the kernel gives huge pages only on request, memory needs no advice against them. */
static bool may_become_huge(const void *address)
{
    char modes[64] = "";
    FILE *file = fopen("/sys/kernel/mm/transparent_hugepage/enabled", "re");
    REQUIRE(file == NULL || (fgets(modes, sizeof modes, file) != NULL && fclose(file) == 0));
    return strstr(modes, "[always]") != NULL ? !mapping_has_flag(address, " nh")
                                             : mapping_has_flag(address, " hg");
}

enum { SAMPLES = 40 };

static size_t samples_with_flag(const spike *self, const char *flag)
{
    size_t count = 0;
    for (size_t i = 0; i < SAMPLES; i++) {
        char *block = self->blocks[self->count * i / SAMPLES];
        count += mapping_has_flag(block + malloc_usable_size(block) / 2, flag);
    }
    return count;
}

/* Whether the kernel, at this moment, gives huge pages to all that asks for them. */
static bool kernel_has_huge_pages(void)
{
    size_t before = resident_huge();
    void *control =
        mmap(NULL, DENSE_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    REQUIRE(control != MAP_FAILED);
    madvise(control, DENSE_BYTES, MADV_HUGEPAGE);
    memset(control, 1, DENSE_BYTES);
    return resident_huge() >= before + DENSE_BYTES - 4 * MIB;
}

static void dense_memory_gets_huge_pages(void)
{
    spike dense = spike_plan(chosen_sizes(), DENSE_BYTES);
    size_t before = resident_huge();
    spike_allocate(&dense);
    size_t huge = resident_huge() - before;
    printf("    %zu of %zu MiB are in huge pages\n", huge / MIB, resident() / MIB);
    if (huge < DENSE_BYTES * 2 / 3 && !kernel_has_huge_pages())
        skip_because("the kernel is short of huge pages");
    REQUIRE_AT_MOST(DENSE_BYTES * 2 / 3, huge);
}

static void require_huge(size_t bytes)
{
    size_t huge = resident_huge();
    printf("    %zu of %zu MiB are in huge pages\n", huge / MIB, resident() / MIB);
    if (huge < bytes && !kernel_has_huge_pages())
        skip_because("the kernel is short of huge pages");
    REQUIRE_AT_MOST(bytes, huge);
}

static void filled_blocks_get_them_at_every_size(void)
{
    size_t size = size_from("SIZE");
    size_t before = resident();
    int byte = getenv("ZEROS") == NULL;
    if (byte == 0) /* zeros show only in memory that could have been recycled */
        free(malloc(size));
    for (size_t total = 0; total < 160 * MIB; total += size)
        new_filled(size, byte);
    REQUIRE_AT_MOST(resident_above(before), 160 * MIB / 100 * 115 + size);
    require_huge(110 * MIB);
    REQUIRE_AT_MOST(statistic("memory.huge"), resident_huge() + resident_huge() / 8);
    REQUIRE_AT_MOST(resident_huge(), statistic("memory.huge"));
}

/* A header in front and a stack at the top, with a guard page between them that no look may touch.
 */
static void stacks_get_none_and_their_guards_are_not_read(void)
{
    size_t size = size_from("SIZE");
    size_t page = (size_t)getpagesize();
    size_t before = resident();
    size_t count = 100 * MIB / size;
    for (size_t i = 0; i < count; i++) {
        char *block = memset(malloc(size), 1, 256);
        memset(block + size - 3000, 1, 3000);
        char *guard = block + page - (uintptr_t)block % page;
        REQUIRE(mprotect(guard, (size - 2 * page) / page * page, PROT_NONE) == 0);
    }
    REQUIRE_AT_MOST(resident_above(before), count * 4 * page + 2 * MIB);
}

/* RDMA libraries keep whole pages from a child, and round outwards. */
static void a_child_reads_no_block_that_it_did_not_inherit(void)
{
    size_t page = (size_t)getpagesize();
    char *block = new_filled(2 * MIB, 1);
    REQUIRE(madvise(block - (uintptr_t)block % page, 2 * MIB + page, MADV_DONTFORK) == 0);
    pid_t child = fork();
    if (child == 0) {
        for (int i = 0; i < 8; i++)
            new_filled(2 * MIB, 1);
        _exit(EXIT_SUCCESS);
    }
    REQUIRE(child_succeeds(child));
}

static size_t not_huge(void)
{
    return resident() - resident_huge();
}

/* Holes below a quarter of the heap stay huge. Those that a trim punched become so again. */
static void huge_pages_outlast_holes(void)
{
    spike items = spike_plan((size_range){256, 256}, 48 * MIB);
    size_t small = not_huge() + 8 * MIB;
    spike_allocate(&items);
    require_huge(40 * MIB);
    for (size_t i = 0; i < items.count; i++) {
        if (i / 1024 % 6 == 0)
            free(items.blocks[i]);
    }
    light_traffic_for(500);
    REQUIRE_AT_MOST(not_huge(), small);
    malloc_trim(0);
    REQUIRE_AT_MOST(24 * MIB, not_huge());
    for (size_t i = 0; i < items.count / 6; i++)
        new_filled(256, 1);
    if (madvise(NULL, 0, 25) != 0)
        skip_because("the kernel has no MADV_COLLAPSE");
    wait_until_at_most(not_huge, small, light_traffic_step);
}

static void a_small_process_gets_none(void)
{
    spike little = spike_plan((size_range){16, 16 * KIB}, MIB);
    spike_allocate(&little);
    for (size_t i = 0; i < SAMPLES; i++)
        REQUIRE(!may_become_huge(little.blocks[little.count * i / SAMPLES]));
}

static void barely_touched_blocks_get_none(void)
{
    enum { BLOCKS = 200 };
    spike dense = spike_plan(LARGE_SIZES, size_from("DENSE_FIRST") + 1);
    spike_allocate(&dense);
    size_t size = size_from("SIZE");
    size_t before = resident();
    for (int i = 0; i < BLOCKS; i++) {
        char *block = malloc(size);
        REQUIRE(block != NULL);
        block[0] = block[size / 2] = block[size - 1] = 1;
    }
    printf("    %zu KiB resident\n", resident_above(before) / KIB);
    size_t touched = BLOCKS * 3 * (size_t)getpagesize();
    REQUIRE_AT_MOST(resident_above(before), touched + 2 * MIB); /* and the page map */
}

static void room_that_realloc_reserves_gets_none(void)
{
    enum { BLOCKS = 100 };
    size_t before = resident();
    for (int i = 0; i < BLOCKS; i++) {
        char *block = realloc(new_filled(100, 1), size_from("SIZE"));
        REQUIRE(block != NULL && block[99] == 1);
    }
    REQUIRE_AT_MOST(resident_above(before), BLOCKS * (size_t)getpagesize() + 2 * MIB);
}

static void a_buffer_that_keeps_growing_gets_them_if_it_is_filled(void)
{
    bool is_filled = size_from("FILLED") != 0;
    char *block = NULL;
    for (size_t size = 64 * KIB; size <= 16 * MIB; size *= 2) {
        block = realloc(block, size);
        REQUIRE(block != NULL);
        memset(block, 1, is_filled ? size : 100);
    }
    REQUIRE(mapping_has_flag(block, " hg") == is_filled);
}

static void huge_pages_can_be_forced_or_forbidden(void)
{
    const char *setting = getenv("NODALLOC_HUGE_PAGES");
    bool forced = setting != NULL && strcmp(setting, "always") == 0;
    const char *flag = forced ? " hg" : " nh";
    spike each = spike_plan(MIXED_SIZES, forced ? 8 * MIB : 64 * MIB);
    spike_allocate(&each);
    REQUIRE_AT_MOST(forced ? SAMPLES * 2 / 3 : SAMPLES, samples_with_flag(&each, flag));
    REQUIRE(mapping_has_flag(new_filled(40 * MIB, 1), flag));
}

/* The kernel's collapsing thread fills holes in any mapping that may have huge pages. */
static void purged_holes_cannot_be_refilled(void)
{
    spike dense = spike_plan((size_range){16 * KIB, 16 * KIB}, 64 * MIB);
    size_t before = resident();
    spike_allocate(&dense);
    for (size_t i = 0; i < dense.count; i++) {
        if (i % 128 != 127)
            free(dense.blocks[i]);
    }
    wait_until_at_most(resident, before + dense.bytes / 10, light_traffic_step);
    nodalloc_purge();
    for (size_t i = 127; i < dense.count; i += 128)
        REQUIRE(!may_become_huge(dense.blocks[i]));
}

#define FORCED "NODALLOC_HUGE_PAGES=always"

int main(int argc, char **argv)
{
    (void)argc;
    static const test_case cases[] = {
        CASE(purged_holes_cannot_be_refilled, "|NODALLOC_HUGE_PAGES=always"),
        CASE(dense_memory_gets_huge_pages, "SIZES=small|SIZES=medium," FORCED "|SIZES=mixed," FORCED
                                           "|SIZES=large," FORCED "|SIZES=mapped," FORCED),
        CASE(a_buffer_that_keeps_growing_gets_them_if_it_is_filled, "FILLED=1|FILLED=0"),
        CASE(filled_blocks_get_them_at_every_size,
             "SIZE=5000|SIZE=16K|SIZE=300K|SIZE=1M|SIZE=4100K|SIZE=33M|SIZE=5M,ZEROS=1"),
        CASE(stacks_get_none_and_their_guards_are_not_read, "SIZE=64K|SIZE=1M"),
        CASE(a_child_reads_no_block_that_it_did_not_inherit, ""),
        CASE(huge_pages_outlast_holes, ""),
        CASE(a_small_process_gets_none, ""),
        CASE(room_that_realloc_reserves_gets_none, "SIZE=8M|SIZE=40M"),
        CASE(barely_touched_blocks_get_none,
             "SIZE=256K,DENSE_FIRST=0|SIZE=1M,DENSE_FIRST=0|SIZE=8M,DENSE_FIRST=0|"
             "SIZE=40M,DENSE_FIRST=0|SIZE=8M,DENSE_FIRST=64M|SIZE=256K,DENSE_FIRST=8M|"
             "SIZE=128K,DENSE_FIRST=0"),
        CASE(huge_pages_can_be_forced_or_forbidden,
             "NODALLOC_HUGE_PAGES=always|NODALLOC_HUGE_PAGES=never"),
    };
    return run_cases(cases, COUNT_OF(cases), argv);
}
