/* nodalloc_secret_malloc as its own process sees it. */
#include <malloc.h>
#include <signal.h>
#include <stdatomic.h>

#include "tests/secret/conditions.h"

#define ALSO_CHECKED BOTH_KINDS "|NODALLOC_CHECK=on|NODALLOC_SECRET=on"

void free_sized(void *block, size_t size);

static const size_t sizes[] = {0, 1, 31, 32, 33, 1000, 2048, 2049, 4096, 4097, 100000, 1 << 20};

/* So that the compiler lets a test look at a freed block. */
static void (*volatile release)(void *) = free;
static void *(*volatile resize)(void *, size_t) = realloc;

static void every_call_takes_a_secret_block(void)
{
    choose_kind();
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        char *blocks[] = {new_secret(sizes[i], 1), new_secret(sizes[i], 2),
                          new_secret(sizes[i], 3)};
        size_t usable = malloc_usable_size(blocks[1]);
        REQUIRE(usable >= sizes[i] && is_protected(blocks[1]) && blocks[0] != blocks[1]);
        memset(blocks[1], 2, usable);
        REQUIRE(filled(blocks[0], 1, sizes[i]) && filled(blocks[2], 3, sizes[i]));
        REQUIRE(nodalloc_node_of(blocks[0]) == -1);
        errno = EDOM;
        free(blocks[0]);
        free_sized(blocks[1], sizes[i]);
        nodalloc_signal_free(blocks[2]);
        REQUIRE(resize(new_secret(sizes[i], 4), 0) == NULL);
        REQUIRE(errno == EDOM && statistic("secret.allocated") == 0);
    }
}

static void realloc_keeps_the_contents_and_the_protection(void)
{
    choose_kind();
    for (size_t from = 0; from < COUNT_OF(sizes); from++) {
        for (size_t to = 1; to < COUNT_OF(sizes); to++) {
            char *block = realloc(new_secret(sizes[from], 7), sizes[to]);
            size_t kept = sizes[from < to ? from : to];
            REQUIRE(block != NULL && filled(block, 7, kept) && is_protected(block));
            REQUIRE(filled(block + kept, 0, malloc_usable_size(block) - kept));
            REQUIRE(statistic("secret.allocated") == malloc_usable_size(block));
            free_sized(block, sizes[to]);
        }
    }
}

static bool was_blank_when_unmapped;
static const void *watched;

/* Stands in front of the C library's. */
int munmap(void *start, size_t size)
{
    if (start == watched)
        was_blank_when_unmapped = filled(start, 0, size);
    return (int)syscall(SYS_munmap, start, size);
}

static void blocks_are_wiped_when_freed_or_moved(void)
{
    choose_kind();
    char *neighbour = new_secret(1, 1); /* keeps the page mapped */
    char *block = new_secret(500, 2);
    release(block);
    REQUIRE(filled(block, 0, 500));
    block = new_secret(500, 3);
    REQUIRE(resize(block, 40) == block && filled(block + 40, 0, 460));
    REQUIRE(resize(block, 5000) != block && filled(block, 0, 40) && *neighbour == 1);

    watched = block = new_secret(20000, 4);
    release(block);
    REQUIRE(was_blank_when_unmapped);
    was_blank_when_unmapped = false;
    watched = block = new_secret(20000, 5);
    REQUIRE(resize(block, 90000) != NULL && was_blank_when_unmapped);
}

static void require_report(const char *format, const char *text)
{
    static char report[1 << 20];
    int file = memfd_create("report", 0);
    REQUIRE(nodalloc_write_stats(file, format) == 0);
    ssize_t length = pread(file, report, sizeof report, 0);
    REQUIRE(length > 0 && memmem(report, (size_t)length, text, strlen(text)) != NULL);
    close(file);
}

static void statistics_name_the_protection(void)
{
    choose_kind();
    require_report("json", "\"none\"");
    bool hidden = can_hide_pages();
    uint64_t before = statistic("memory.allocated");
    char *block = new_secret(MIB, 1);
    REQUIRE(statistic("secret.hidden") == (hidden ? MIB : 0));
    REQUIRE(statistic("secret.locked") == (hidden ? 0 : MIB));
    REQUIRE(statistic("memory.allocated") == before + MIB && statistic("memory.committed") >= MIB);
    require_report("json", hidden ? "\"memfd_secret\"" : "\"mlock\"");
    require_report("text", hidden ? "memfd_secret" : "mlock");
    free(block);
    REQUIRE(statistic("secret.hidden") + statistic("secret.locked") == 0);
}

static void require_an_unshared_limit(void)
{
    char *block = new_secret(MIB, 1);
    bool is_per_user = status_kib("VmLck") == 0;
    free(block);
    if (is_per_user && getuid() == geteuid())
        skip_because("the user's other processes share its limit on locked memory");
}

static void small_secrets_fill_the_limit_and_give_it_back(void)
{
    enum { LIMIT = 64 << 10, KEY = 32 };
    static char *blocks[LIMIT / KEY];
    choose_kind();
    require_an_unshared_limit();
    limit_locked_memory(LIMIT);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = new_secret(KEY, (int)i);
    REQUIRE(nodalloc_secret_malloc(1) == NULL && errno == ENOMEM);
    REQUIRE(resize(blocks[9], KEY + 1) == NULL && errno == ENOMEM);
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        REQUIRE(filled(blocks[i], (int)i, KEY));
        free(blocks[i]);
    }
    char *whole = new_secret(LIMIT, 1);
    REQUIRE(resize(whole, 10) == whole && filled(whole + 10, 0, LIMIT - 10));
    free(whole);

    uint64_t random = 1;
    while (nodalloc_secret_malloc(random_size(&random, 9)) != NULL) {
    }
    REQUIRE_AT_MOST(LIMIT * 9 / 10, statistic("secret.allocated"));
}

static void a_block_that_was_granted_can_be_written_later(void)
{
    char *blocks[8];
    size_t granted = 0;
    choose_kind();
    require_an_unshared_limit();
    limit_locked_memory(MIB);
    while (granted < COUNT_OF(blocks) &&
           (blocks[granted] = nodalloc_secret_malloc(MIB / 4)) != NULL)
        granted++;
    REQUIRE(granted == 4 && errno == ENOMEM);
    limit_locked_memory(0);
    for (size_t i = 0; i < granted; i++)
        REQUIRE(filled(memset(blocks[i], 1, MIB / 4), 1, MIB / 4));
}

static void many_secrets_take_few_mappings(void)
{
    choose_kind();
    size_t before = count_mappings();
    for (size_t i = 0; i < 4 * MIB / 64; i++)
        new_secret(64, 1);
    REQUIRE_AT_MOST(count_mappings(), before + 100);
}

static void churn_leaves_nothing_behind(void)
{
    choose_kind();
    uint64_t committed = 0;
    int first_unused = dup(STDERR_FILENO);
    close(first_unused);
    for (size_t round = 0; round < 30; round++) {
        for (size_t i = 0; i < COUNT_OF(sizes); i++)
            free(new_secret(sizes[i], 1));
        committed = round == 0 ? statistic("memory.committed") : committed;
    }
    REQUIRE_AT_MOST(statistic("memory.committed"), committed);
    REQUIRE_AT_MOST((size_t)status_kib("VmLck") * KIB, (size_t)getpagesize());
    REQUIRE(dup(STDERR_FILENO) == first_unused);
}

static void require_refusal(int error)
{
    uint64_t pages = statistic("secret.hidden") + statistic("secret.locked");
    REQUIRE(nodalloc_secret_malloc(32) == NULL && errno == error);
    REQUIRE(nodalloc_secret_malloc(MIB) == NULL && errno == error);
    REQUIRE(statistic("secret.hidden") + statistic("secret.locked") == pages);
}

static void a_limit_of_zero_is_an_error(void)
{
    choose_kind();
    limit_locked_memory(0);
    require_refusal(ENOMEM);
}

static void a_refused_protection_is_an_error(void)
{
    choose_kind();
    if (is_set("AFTER_FIRST_USE"))
        free(new_secret(MIB, 1));
    refuse_system_call(is_set("MLOCK") ? SYS_mlock2 : SYS_madvise);
    require_refusal(is_set("MLOCK") ? ENOMEM : ENOTSUP);
}

static void a_shortage_of_descriptors_does_not_weaken_the_protection(void)
{
    choose_kind();
    bool hidden = can_hide_pages();
    set_limit(RLIMIT_NOFILE, 0);
    if (hidden)
        require_refusal(EMFILE);
    else
        free(new_secret(32, 1));
}

static void a_limit_on_file_size_raises_no_signal(void)
{
    choose_kind();
    set_limit(RLIMIT_FSIZE, 4 * KIB);
    REQUIRE(is_protected(new_secret(MIB, 1)) && statistic("secret.locked") == MIB);
}

static void impossible_sizes_fail(void)
{
    choose_kind();
    char *block = new_secret(100, 1);
    const size_t impossible[] = {SIZE_MAX, SIZE_MAX - 4095, PTRDIFF_MAX, (size_t)1 << 45};
    for (size_t i = 0; i < COUNT_OF(impossible); i++) {
        REQUIRE(nodalloc_secret_malloc(impossible[i]) == NULL && errno == ENOMEM);
        REQUIRE(resize(block, impossible[i]) == NULL && errno == ENOMEM && filled(block, 1, 100));
    }
    if (nodalloc_set_option("memory_limit", "1M") == 0) /* the baseline has no such limit */
        REQUIRE(nodalloc_secret_malloc(2 * MIB) == NULL && errno == ENOMEM);
}

static char *victim;

static void free_twice(void)
{
    release(victim);
    release(victim);
}

static void free_inside(void)
{
    release(victim + 64);
}

static void resize_freed(void)
{
    release(victim);
    resize(victim, 10);
}

static void free_with_wrong_size(void)
{
    free_sized(victim, 99);
}

static void misuse_stops_the_program(void)
{
    choose_kind();
    victim = new_secret(size_from("SIZE"), 1);
    require_stop(free_twice, SIGABRT, "double free");
    require_stop(free_inside, SIGABRT, "inside a block");
    require_stop(resize_freed, SIGABRT, "free");
    if (is_set("NODALLOC_CHECK"))
        require_stop(free_with_wrong_size, SIGABRT, "wrong size");
    else
        free_with_wrong_size();
}

/* Each block is filled with the low byte of its usable size in grains, so any thread can check it.
 */
static void *trade_blocks(void *seed)
{
    static _Atomic(char *) shelves[64];
    uint64_t random = (uintptr_t)seed;
    for (size_t i = 0; i < 20000; i++) {
        char *block = new_secret(random_size(&random, i % 16 == 0 ? 13 : 11), 0);
        memset(block, (int)(malloc_usable_size(block) / 32) | 1, malloc_usable_size(block));
        block = atomic_exchange(&shelves[random_below(&random, COUNT_OF(shelves))], block);
        size_t usable = malloc_usable_size(block);
        REQUIRE(filled(block, (int)(usable / 32) | 1, usable));
        free(block != NULL && i % 4 == 0 ? realloc(block, random_size(&random, 11)) : block);
    }
    return NULL;
}

static void threads_share_the_pages(void)
{
    choose_kind();
    pthread_t threads[4];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        threads[i] = start_thread(trade_blocks, (void *)i);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        join_thread(threads[i]);
}

static void kill_for(unsigned number)
{
    filter_system_call(number, SECCOMP_RET_KILL_PROCESS);
}

static bool has_pages(const char *figure)
{
    uint64_t bytes = 0;
    REQUIRE(nodalloc_get_stat(figure, &bytes) == 0);
    return bytes != 0;
}

/* As systemd's @system-service does. A forked child needs new pages too. */
static void a_filter_that_kills_gives_locked_pages(void)
{
    choose_kind();
    char *earlier = is_set("AFTER_FIRST_USE") ? new_secret(100, 1) : NULL;
    kill_for(CALL_MEMFD_SECRET);
    if (is_set("NODALLOC_SECRET_PAGES"))
        kill_for(SYS_prctl);
    char *block = new_secret(100 * KIB, 1);
    REQUIRE(is_protected(block) && has_pages("secret.locked"));
    pid_t child = fork();
    if (child == 0)
        _exit(filled(block, 0, 100 * KIB) && (earlier == NULL || filled(earlier, 0, 100)) ? 0 : 1);
    int status = 0;
    REQUIRE(waitpid(child, &status, 0) == child && status == 0);
}

static void hidden_pages_can_be_asked_for_under_a_filter(void)
{
    choose_kind();
    kill_for(SYS_reboot);
    REQUIRE(is_protected(new_secret(100, 1)) && has_pages("secret.hidden") == can_hide_pages());
}

int main(int argc, char **argv)
{
    (void)argc;
    require_lockable(6 * MIB);
    const test_case cases[] = {
        CASE(every_call_takes_a_secret_block, ALSO_CHECKED),
        CASE(realloc_keeps_the_contents_and_the_protection, ALSO_CHECKED),
        CASE(blocks_are_wiped_when_freed_or_moved, BOTH_KINDS),
        CASE(statistics_name_the_protection, BOTH_KINDS),
        CASE(small_secrets_fill_the_limit_and_give_it_back, BOTH_KINDS),
        CASE(a_block_that_was_granted_can_be_written_later, BOTH_KINDS),
        CASE(many_secrets_take_few_mappings, ""),
        CASE(churn_leaves_nothing_behind, BOTH_KINDS),
        CASE(a_limit_of_zero_is_an_error, BOTH_KINDS),
        CASE(a_refused_protection_is_an_error,
             "|AFTER_FIRST_USE=1|AFTER_FIRST_USE=1,LOCKED=1|MLOCK=1,LOCKED=1"),
        CASE(a_shortage_of_descriptors_does_not_weaken_the_protection, ""),
        CASE(a_limit_on_file_size_raises_no_signal, ""),
        CASE(a_filter_that_kills_gives_locked_pages,
             "|AFTER_FIRST_USE=1|NODALLOC_SECRET_PAGES=locked"),
        CASE(hidden_pages_can_be_asked_for_under_a_filter, "NODALLOC_SECRET_PAGES=hidden"),
        CASE(impossible_sizes_fail, BOTH_KINDS),
        CASE(misuse_stops_the_program,
             "SIZE=100|SIZE=100K|SIZE=100,NODALLOC_CHECK=on|SIZE=100K,NODALLOC_CHECK=on"),
        CASE(threads_share_the_pages, BOTH_KINDS),
    };
    return run_cases(cases, COUNT_OF(cases), argv);
}
