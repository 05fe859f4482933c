/* Every C++ operator at its edges. It is a program, and also a plugin for plugin_host.c. */
#include <exception>
#include <malloc.h>
#include <sys/resource.h>

#include "tests/interface/forms.h"
#include "tests/support/program.h"

static const volatile std::size_t too_much = SIZE_MAX / 8;

static void blocks_are_distinct_aligned_and_large_enough()
{
    static const std::size_t sizes[] = {0, 1, 24, 1000, 40000, 2 * MIB};
    for (const form &tried : forms) {
        for (std::size_t size : sizes) {
            void *blocks[] = {tried.allocate(size), tried.allocate(size)};
            REQUIRE(blocks[0] != blocks[1]);
            for (void *block : blocks) {
                REQUIRE(block != nullptr && malloc_usable_size(block) >= size);
                REQUIRE((uintptr_t)block % (tried.traits & ALIGNED ? WIDE_BYTES : 16) == 0);
                tried.release(memset(block, 1, size), size);
            }
        }
    }
}

static void every_delete_frees_and_takes_null()
{
    struct mallinfo2 before = mallinfo2();
    for (const form &tried : forms) {
        tried.release(tried.allocate(4 * MIB), 4 * MIB);
        tried.release(nullptr, 8);
    }
    struct mallinfo2 after = mallinfo2();
    REQUIRE(after.uordblks + after.hblkhd < before.uordblks + before.hblkhd + MIB);
}

static void failure_throws_or_gives_null()
{
    for (const form &tried : forms) {
        REQUIRE(refuses(tried, too_much));
        REQUIRE(refuses(tried, too_much * 4 + 8));
    }
}

static void the_handler_runs_until_it_steps_aside()
{
    static int calls;
    for (const form &tried : forms) {
        calls = 0;
        std::set_new_handler([] {
            if (++calls == 3)
                std::set_new_handler(nullptr);
        });
        REQUIRE(refuses(tried, too_much) && calls == 3);
    }
}

static void the_handler_may_throw()
{
    std::set_new_handler([] { throw std::bad_alloc(); });
    for (const form &tried : forms)
        REQUIRE(refuses(tried, too_much));
    std::set_new_handler(nullptr);
}

/* The handler lifts the limit that made the request fail. */
static void a_handler_that_finds_memory_makes_new_succeed()
{
    static struct rlimit original;
    REQUIRE(getrlimit(RLIMIT_AS, &original) == 0);
    std::size_t size = (std::size_t)status_kib("VmSize") * KIB + 128 * MIB;
    struct rlimit tight = {size, original.rlim_max};
    for (const form &tried : forms) {
        std::set_new_handler([] {
            setrlimit(RLIMIT_AS, &original);
            std::set_new_handler(nullptr);
        });
        REQUIRE(setrlimit(RLIMIT_AS, &tight) == 0);
        void *block = tried.allocate(size);
        REQUIRE(block != nullptr && std::get_new_handler() == nullptr);
        tried.release(block, size);
        malloc_trim(0);
    }
}

/* Finding the C++ runtime, and the exception itself, must need no memory. */
static void new_throws_when_nothing_at_all_is_left()
{
    pid_t child = fork();
    if (child == 0) {
        REQUIRE(std::uncaught_exceptions() == 0); /* a plugin's runtime gets its TLS on first use */
        rlim_t bytes = (rlim_t)status_kib("VmSize") * KIB + 8 * MIB;
        struct rlimit tight = {bytes, bytes};
        REQUIRE(setrlimit(RLIMIT_AS, &tight) == 0);
        for (std::size_t size = MIB; size > 0; size -= size / 16 + 1) {
            while (malloc(size) != nullptr) {
            }
        }
        for (const form &tried : forms)
            REQUIRE(refuses(tried, 64));
        _exit(EXIT_SUCCESS);
    }
    REQUIRE(child_succeeds(child));
}

extern "C" int run_cases()
{
    RUN_CASE(new_throws_when_nothing_at_all_is_left); /* first, before the runtime is found */
    RUN_CASE(blocks_are_distinct_aligned_and_large_enough);
    RUN_CASE(every_delete_frees_and_takes_null);
    RUN_CASE(failure_throws_or_gives_null);
    RUN_CASE(the_handler_runs_until_it_steps_aside);
    RUN_CASE(the_handler_may_throw);
    RUN_CASE(a_handler_that_finds_memory_makes_new_succeed);
    return EXIT_SUCCESS;
}

int main()
{
    return run_cases();
}
