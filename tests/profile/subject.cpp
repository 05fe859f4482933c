// subject STEP...: a program whose holders are known. The table at the end has the steps. One that
// is written as STEP=ARGUMENT gets the argument.
#include <dlfcn.h>
#include <fcntl.h>
#include <link.h>
#include <malloc.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <new>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "src/nodalloc.h"
#include "tests/support/seccomp.h"

#define HOLDER extern "C" __attribute__((noinline))

extern "C" __attribute__((weak)) size_t xallocx(void *block, size_t size, size_t extra, int flags);
extern "C" void __register_frame(const void *frames);
extern "C" void __deregister_frame(const void *frames);

namespace
{

constexpr size_t mib = 1 << 20;
constexpr size_t share = 32 * mib;  // of each holder
constexpr size_t flow = 1024 * mib; // through each function that frees what it allocates

// Not on the heap, so that the holders are all there is.
struct held_block {
    void *block;
    size_t size;
    void (*release)(void *, size_t);
} held[1 << 21];
size_t held_count;

void release_with_free(void *block, size_t)
{
    free(block);
}

void keep(void *block, size_t size, void (*release)(void *, size_t) = release_with_free)
{
    REQUIRE(block != nullptr && held_count < COUNT_OF(held));
    held[held_count++] = {block, size, release};
}

} // namespace

// The compiler must not merge two of these, so each has a size of its own.
#define HOLD(name, bytes, call, ...)                         \
    HOLDER void name(void)                                   \
    {                                                        \
        const size_t size = bytes;                           \
        for (size_t total = 0; total < share; total += size) \
            keep(call, size, ##__VA_ARGS__);                 \
    }

HOLD(by_malloc, 100, malloc(size))
HOLD(by_calloc, 600, calloc(size / 4, 4))
HOLD(by_large_calloc, 70000, calloc(1, size))
HOLD(by_aligned_alloc, 320, aligned_alloc(64, size))
HOLD(by_memalign, 5000, memalign(4096, size))
HOLD(by_large_malloc, 2 * mib, malloc(size))
HOLD(by_middling_malloc, 200000, malloc(size))
HOLD(by_new, 200, operator new(size), [](void *block, size_t n) { operator delete(block, n); })
HOLD(by_new_array, 20000, operator new[](size, std::nothrow),
     [](void *block, size_t n) { operator delete[](block, n); })
HOLD(by_aligned_new, 512, operator new(size, std::align_val_t(256)),
     [](void *block, size_t n) { operator delete(block, n, std::align_val_t(256)); })

// Most of the steps stay in place, in a class or in a run of pages.
HOLDER void by_realloc(void)
{
    for (size_t last : {size_t{1270}, 2 * mib}) {
        for (size_t total = 0; total < share / 2; total += last) {
            void *block = nullptr;
            for (size_t size = last / 10; size < last; size += size / 16)
                block = realloc(block, size);
            keep(realloc(block, last), last);
        }
    }
}

// Its cache always has a block for it.
HOLDER void among_short_lived(void)
{
    for (size_t total = 0; total < share; total += 600) {
        void *brief = malloc(600);
        free(malloc(600));
        free(brief);
        keep(malloc(600), 600);
    }
}

#define PASS(name, bytes)    \
    HOLDER void name(void)   \
    {                        \
        free(malloc(bytes)); \
    }

PASS(pass_64, 64)
PASS(pass_1k, 1024)
PASS(pass_4k, 4096)
PASS(pass_32k, 32768)
PASS(pass_128k, 131072)
PASS(pass_256k, 262144)

#define KEEP(name, bytes)           \
    HOLDER void name(void)          \
    {                               \
        keep(malloc(bytes), bytes); \
    }

KEEP(in_turn_256, 256)
KEEP(in_turn_8k, 8192)
KEEP(in_turn_64k, 65536)

HOLDER int compare_and_hold(const void *, const void *)
{
    keep(malloc(share), share);
    return 0;
}

HOLDER void sort_by_the_c_library(void)
{
    int pair[2] = {};
    qsort(pair, 2, sizeof *pair, compare_and_hold);
}

HOLDER void hold_in_handler(int)
{
    keep(malloc(share + 1), share);
}

HOLDER void raise_a_signal(void)
{
    signal(SIGUSR1, hold_in_handler);
    raise(SIGUSR1);
}

// As at the bottom of a coroutine's stack. The return address lies beside the frame pointer.
HOLDER void return_to_nowhere(void)
{
    auto link = static_cast<volatile uintptr_t *>(__builtin_frame_address(0)) + 1;
    uintptr_t real = *link;
    *link = 0x1234;
    keep(malloc(share + 4), share);
    *link = real;
}

HOLDER void recurse(unsigned depth)
{
    if (depth == 0)
        keep(malloc(share + 2), share);
    else
        recurse(depth - 1);
    __asm__ volatile("");
}

static inline __attribute__((always_inline)) void inlined_holder(void)
{
    keep(malloc(share + 3), share); // the inlined line
}

HOLDER void inlines_a_holder(void)
{
    inlined_holder(); // the inlining line
}

namespace shop
{
__attribute__((noinline)) void fill(std::vector<char> &shelf)
{
    shelf.reserve(share);
}
} // namespace shop

// Each number takes another way down, so each has a stack of its own.
HOLDER void branch(unsigned way, unsigned depth)
{
    if (depth == 0) {
        free(malloc(2048));
    } else if (way % 2 == 0) {
        branch(way / 2, depth - 1);
        __asm__ volatile("nop");
    } else {
        branch(way / 2, depth - 1);
        __asm__ volatile("nop; nop");
    }
}

HOLDER void throw_and_catch(void)
{
    try {
        throw std::runtime_error(std::string(3000, 'x'));
    } catch (const std::runtime_error &error) {
        REQUIRE(strlen(error.what()) == 3000);
    }
}

HOLDER void busy_thread(std::atomic<void *> *swapped)
{
    for (size_t round = 0; round < 300; round++) {
        free(swapped->exchange(malloc(16 + round * 331)));
        if (round % 16 == 0)
            throw_and_catch();
    }
}

// Until the allocator refuses. Its caller may then try again and again.
HOLDER void hold_all_there_is(size_t size)
{
    errno = 0;
    for (void *block; (block = malloc(size)) != nullptr;)
        __asm__ volatile("" : : "r"(block));
    REQUIRE(errno == ENOMEM);
}

// Until the kernel ends the process.
HOLDER void leak_for_ever(size_t size)
{
    for (;;)
        __asm__ volatile("" : : "r"(memset(malloc(size), 1, size)) : "memory");
}

HOLDER void grow_one_block(void)
{
    void *block = nullptr;
    for (size_t size = mib; size <= share; size += mib / 16)
        block = realloc(block, size);
    keep(block, share);
}

namespace
{

void limit_address_space(const char *)
{
    FILE *file = fopen("/proc/self/statm", "r");
    char line[100];
    REQUIRE(fgets(line, sizeof line, file) != nullptr && fclose(file) == 0);
    size_t pages = strtoul(line, nullptr, 10);
    rlimit limit = {pages * getpagesize() + 100 * mib, RLIM_INFINITY};
    REQUIRE(setrlimit(RLIMIT_AS, &limit) == 0);
}

void take_all_address_space(const char *)
{
    for (size_t size = 64 * mib; size >= 4096; size /= 2) {
        while (mmap(nullptr, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED) {
        }
    }
}

void exhaust_in_threads(const char *)
{
    for (int i = 0; i < 4; i++) {
        std::thread([] {
            hold_all_there_is(3000);
            raise(SIGKILL);
        }).detach();
    }
    pause();
}

// Only from the cache, until the file is there.
void trickle_until(const char *path)
{
    while (access(path, F_OK) != 0) {
        pass_64();
        usleep(1000);
    }
}

// The timer runs out in a pause, after a burst of calls. Prints how many more calls it then takes.
void count_calls_until(const char *path)
{
    for (int i = 0; i < 200000; i++)
        pass_64();
    usleep(30000);
    unlink(path);
    int calls = 0;
    for (; access(path, F_OK) != 0; calls++)
        pass_64();
    printf("%d\n", calls);
}

void hold_in_each_way(const char *)
{
    for (auto holder : {by_malloc, by_calloc, by_large_calloc, by_aligned_alloc, by_memalign,
                        by_large_malloc, by_middling_malloc, by_new, by_new_array, by_aligned_new})
        holder();
}

void release_all(const char *)
{
    for (; held_count != 0; held_count--)
        held[held_count - 1].release(held[held_count - 1].block, held[held_count - 1].size);
}

// In a fixed pattern whose length is a power of two, as the usual interval is.
void pass_through(const char *)
{
    for (size_t at = 0; at < flow; at += 1024) {
        for (int i = 0; i < 16; i++)
            pass_64();
        pass_1k();
        if (at % 4096 == 0)
            pass_4k();
        if (at % 32768 == 0)
            pass_32k();
        if (at % 131072 == 0)
            pass_128k();
        if (at % 262144 == 0)
            pass_256k();
    }
}

// Three sizes in turn, among many more blocks that are freed at once.
void hold_in_turns(const char *)
{
    uint64_t state = 1;
    for (size_t round = 0; round < share / 256; round++) {
        uint64_t choice = random_next(&state);
        if (choice % 8 == 0)
            pass_4k();
        if (choice % 3 == 0)
            pass_1k();
        in_turn_256();
        if (round % 32 == 0)
            in_turn_8k();
        if (round % 256 == 0)
            in_turn_64k();
    }
}

// Each thread allocates far less than one interval.
void pass_through_short_threads(const char *)
{
    for (int i = 0; i < 4096; i++) {
        std::thread([] {
            for (int call = 0; call < 32; call++)
                pass_4k();
        }).join();
    }
}

void hold_under_odd_stacks(const char *)
{
    static auto &shelf = *new std::vector<char>;
    sort_by_the_c_library();
    raise_a_signal();
    recurse(1000);
    inlines_a_holder();
    shop::fill(shelf);
}

void write_profile(const char *path)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0600);
    REQUIRE(nodalloc_write_profile(fd) == 0 && close(fd) == 0);
}

void fail_to_write(const char *path)
{
    int fd = open(path, O_WRONLY);
    REQUIRE(nodalloc_write_profile(fd) == -1);
    puts(strerror(errno));
}

void set_profile(const char *value)
{
    REQUIRE(nodalloc_set_option("profile", value) == 0);
}

void print_usable_sizes(const char *)
{
    for (size_t size = 1; size < 3 * mib; size += size / 8 + 1) {
        for (int i = 0; i < 8; i++) {
            void *block = malloc(size);
            size_t usable = malloc_usable_size(block);
            REQUIRE(usable >= size && realloc(block, usable) == block);
            // From a page on, blocks of one size differ anyway.
            if (size <= 2048)
                printf("%zu %zu\n", usable, xallocx(block, 10000, 0, 0));
            else if (size <= mib)
                REQUIRE(usable <= size * 3 / 2 + 4096);
            free(block);
        }
    }
}

void wait_for_child(pid_t child)
{
    int status = 0;
    REQUIRE(waitpid(child, &status, 0) == child && status == 0);
}

// The child goes on with the steps that follow, and then the parent does.
void fork_once(const char *)
{
    pid_t child = fork();
    if (child != 0)
        wait_for_child(child);
    else
        by_large_malloc();
}

void do_everything_at_once(const char *)
{
    std::atomic<void *> swapped{nullptr};
    for (int round = 0; round < 20; round++) {
        std::thread threads[4];
        for (auto &each : threads)
            each = std::thread(busy_thread, &swapped);
        set_profile(round % 4 == 3 ? "off" : round % 2 == 0 ? "4K" : "64K");
        pid_t child = fork();
        if (child == 0) {
            set_profile("1K");
            for (int i = 0; i < 100; i++)
                pass_4k();
            write_profile("/dev/null");
            _exit(0);
        }
        set_profile("16K");
        write_profile("/dev/null");
        wait_for_child(child);
        for (auto &each : threads)
            each.join();
    }
    free(swapped);
}

void fill_the_table(const char *)
{
    for (unsigned way = 0; way < 1 << 16; way++)
        branch(way, 120);
}

// From now on, any system call but the allocator's four kills the process.
void enter_sandbox(const char *)
{
    std::vector<sock_filter> rules = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr))};
    for (unsigned call : {SYS_mmap, SYS_munmap, SYS_mremap, SYS_madvise, SYS_clock_gettime,
                          SYS_read, SYS_write, SYS_exit_group}) {
        rules.push_back(BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1));
        rules.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW));
    }
    rules.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL));
    install_filter(rules.data(), static_cast<unsigned short>(rules.size()));
}

void pause_for_the_test(const char *)
{
    char byte = '\n';
    REQUIRE(write(STDOUT_FILENO, &byte, 1) == 1 && read(STDIN_FILENO, &byte, 1) >= 0);
}

#if !defined(WITHOUT_PLUGINS)
void hold_from_plugin(const char *path)
{
    void *plugin = dlopen(path, RTLD_NOW);
    REQUIRE(plugin != nullptr);
    keep(reinterpret_cast<void *(*)(size_t)>(dlsym(plugin, "plugin_allocate"))(share), share);
    REQUIRE(dlclose(plugin) == 0);
}

int find_own_frames(dl_phdr_info *program, size_t, void *found)
{
    for (size_t i = 0; i < program->dlpi_phnum; i++) {
        auto index =
            reinterpret_cast<int32_t *>(program->dlpi_addr + program->dlpi_phdr[i].p_vaddr);
        if (program->dlpi_phdr[i].p_type == PT_GNU_EH_FRAME)
            *static_cast<char **>(found) = reinterpret_cast<char *>(index + 1) + index[1];
    }
    return 1;
}

// As a JIT compiler does. The program's unwinder then calls malloc with its mutex held.
void throw_with_registered_frames(const char *)
{
    char *frames = nullptr;
    dl_iterate_phdr(find_own_frames, &frames);
    for (int i = 0; i < 50; i++) {
        __register_frame(frames);
        throw_and_catch();
        __deregister_frame(frames);
    }
}
#endif

const struct {
    const char *name;
    void (*run)(const char *argument);
} steps[] = {
    {"hold", hold_in_each_way},
    {"small", [](const char *) { by_malloc(); }},
    {"large", [](const char *) { by_large_malloc(); }},
    {"mixed",
     [](const char *) {
         by_realloc();
         among_short_lived();
     }},
    {"turns", hold_in_turns},
    {"nowhere", [](const char *) { return_to_nowhere(); }},
    {"odd", hold_under_odd_stacks},
    {"release", release_all},
    {"pass", pass_through},
    {"threads", pass_through_short_threads},
    {"write", write_profile},
    {"fail", fail_to_write},
    {"set", set_profile},
    {"usable", print_usable_sizes},
    {"fork", fork_once},
    {"everything", do_everything_at_once},
    {"fill", fill_the_table},
    {"sandbox", enter_sandbox},
    {"pause", pause_for_the_test},
    {"leak", [](const char *size) { leak_for_ever(strtoul(size, nullptr, 10)); }},
    {"grow", [](const char *) { grow_one_block(); }},
    {"exhaust", [](const char *size) { hold_all_there_is(strtoul(size, nullptr, 10)); }},
    {"insist",
     [](const char *) {
         for (int i = 0; i < 300; i++)
             hold_all_there_is(size_t{1} << 50);
     }},
    {"exhaust_in_threads", exhaust_in_threads},
    {"limit", limit_address_space},
    {"fence", take_all_address_space},
    {"count", count_calls_until},
    {"trickle", trickle_until},
    {"die", [](const char *) { raise(SIGKILL); }},
    {"chdir", [](const char *path) { REQUIRE(chdir(path) == 0); }},
#if !defined(WITHOUT_PLUGINS)
    {"plugin", hold_from_plugin},
    {"jit", throw_with_registered_frames},
#endif
};

} // namespace

int main(int count, char **words)
{
    for (int i = 1; i < count; i++) {
        char *argument = words[i];
        const char *name = strsep(&argument, "=");
        size_t at = 0;
        while (at < COUNT_OF(steps) && strcmp(name, steps[at].name) != 0)
            at++;
        REQUIRE(at < COUNT_OF(steps));
        steps[at].run(argument);
    }
}
