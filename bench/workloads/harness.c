#include "bench/workloads/harness.h"

#include <assert.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#define STACK_BYTES MIB

typedef struct {
    worker self;
    worker_body *body;
    pthread_barrier_t *gate;
    pthread_t thread;
    uint64_t started, ended, calls;
} worker_thread;

void fail(const char *what, int error)
{
    (void)fprintf(stderr, "nodalloc-bench: %s: %s\n", what, strerror(error));
    _exit(EXIT_FAILURE);
}

void fail_out_of_memory(size_t size)
{
    (void)fprintf(stderr, "nodalloc-bench: the allocator refused a block of %zu bytes\n", size);
    _exit(EXIT_FAILURE);
}

uint64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000U + (uint64_t)now.tv_nsec;
}

unsigned usable_cpus(void)
{
    cpu_set_t cpus;
    if (sched_getaffinity(0, sizeof cpus, &cpus) == 0)
        return (unsigned)CPU_COUNT(&cpus);
    return (unsigned)sysconf(_SC_NPROCESSORS_ONLN);
}

/* Avoids stdio, which would allocate in the middle of a measurement. */
static size_t status_bytes(const char *field)
{
    static const char path[] = "/proc/self/status";
    char text[16 * KIB];
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        fail(path, errno);
    ssize_t length = read(file, text, sizeof text - 1);
    if (length < 0)
        fail(path, errno);
    close(file);
    text[length] = '\0';
    const char *line = strstr(text, field);
    if (line == NULL)
        fail(path, ENODATA);
    return strtoul(line + strlen(field), NULL, 10) * KIB;
}

size_t resident_bytes(void)
{
    return status_bytes("VmRSS:");
}

size_t peak_resident_bytes(void)
{
    return status_bytes("VmHWM:");
}

size_t page_faults(void)
{
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return (size_t)(usage.ru_minflt + usage.ru_majflt);
}

const char *malloc_provider(void)
{
    Dl_info info;
    if (dladdr(dlsym(RTLD_DEFAULT, "malloc"), &info) == 0 || info.dli_fname == NULL)
        return "unknown";
    return info.dli_fname;
}

void *table_create(size_t count, size_t entry_size)
{
    size_t size = count * entry_size;
    void *table = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (table == MAP_FAILED)
        fail("cannot map a table", errno);
    /* Keeps the harness's own page faults and TLB misses out of the result, where it can. */
    madvise(table, size, MADV_HUGEPAGE);
    return memset(table, 0, size);
}

void table_destroy(void *table, size_t count, size_t entry_size)
{
    munmap(table, count * entry_size);
}

size_t scaled(const trial *run, size_t count)
{
    double amount = (double)count * run->scale;
    return amount < 1 ? 1 : (size_t)amount;
}

void add_metric(trial *run, const char *name, double value)
{
    assert(run->metric_count < MAX_METRICS);
    run->metrics[run->metric_count++] = (metric){name, value};
}

pthread_t start_thread(void *(*body)(void *), void *argument)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    /* Too small for a huge page, which would count as the allocator's memory. */
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    pthread_t thread;
    int error = pthread_create(&thread, &attributes, body, argument);
    if (error != 0)
        fail("cannot start a thread", error);
    pthread_attr_destroy(&attributes);
    return thread;
}

void join_thread(pthread_t thread)
{
    int error = pthread_join(thread, NULL);
    if (error != 0)
        fail("cannot join a thread", error);
}

static void *worker_main(void *argument)
{
    worker_thread *thread = argument;
    worker self = thread->self; /* on this stack, so that workers share no cache line */
    pthread_barrier_wait(thread->gate);
    thread->started = now_ns();
    thread->calls = thread->body(&self);
    thread->ended = now_ns();
    return NULL;
}

void run_workers(trial *run, worker_body *body, void *shared)
{
    unsigned count = run->threads;
    worker_thread *threads = table_create(count, sizeof *threads);
    pthread_barrier_t gate;
    pthread_barrier_init(&gate, NULL, count);
    for (unsigned i = 0; i < count; i++) {
        threads[i].self = (worker){run, shared, i, (i + 1) * 0x9e3779b97f4a7c15U};
        threads[i].body = body;
        threads[i].gate = &gate;
        threads[i].thread = start_thread(worker_main, &threads[i]);
    }

    uint64_t started = UINT64_MAX;
    uint64_t ended = 0;
    uint64_t calls = 0;
    for (unsigned i = 0; i < count; i++) {
        join_thread(threads[i].thread);
        started = threads[i].started < started ? threads[i].started : started;
        ended = threads[i].ended > ended ? threads[i].ended : ended;
        calls += threads[i].calls;
    }
    run->seconds += (double)(ended - started) / 1e9;
    run->calls += calls;
    pthread_barrier_destroy(&gate);
    table_destroy(threads, count, sizeof *threads);
}
