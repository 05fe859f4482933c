/* What the drop-in cases share. Each is a program that knows only the standard malloc interface,
 * so that any allocator can be preloaded into it. Its last line says what it saw. */
#pragma once

#include <errno.h>
#include <limits.h>
#include <malloc.h>
#include <semaphore.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include "tests/support/program.h"

/* Prints the outcome and returns the exit status. */
__attribute__((format(printf, 2, 3))) static inline int verdict(bool passed, const char *format,
                                                                ...)
{
    va_list arguments;
    va_start(arguments, format);
    printf("%s: ", passed ? "PASS" : "FAIL");
    vprintf(format, arguments);
    putchar('\n');
    fflush(stdout);
    va_end(arguments);
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}

/* Heads a function that runs once the libraries are loaded, but before their constructors. */
#define BEFORE_CONSTRUCTORS(name)                                                             \
    static void name(int argc);                                                               \
    __attribute__((used, section(".preinit_array"))) static void (*name##_entry)(int) = name; \
    static void name(__attribute__((unused)) int argc)

/* Runs this program again with one argument, so that the allocator starts under what was set up. */
__attribute__((noreturn)) static inline void restart_with(const char *argument)
{
    execl("/proc/self/exe", program_invocation_name, argument, (char *)NULL);
    skip_because("the program cannot run itself again");
}

static inline void set_limit(int resource, size_t value)
{
    struct rlimit limit = {value, value};
    if (setrlimit((__rlimit_resource_t)resource, &limit) != 0)
        skip_because("the limit cannot be set");
}

static inline void wait_for(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0)
        REQUIRE(errno == EINTR);
}

typedef struct {
    int blocks;
    sem_t ready;
} holder;

static inline void *hold_and_sleep(void *argument)
{
    holder *self = (holder *)argument;
    for (int i = 0; i < self->blocks; i++)
        new_filled((size_t)16 << i, 1);
    sem_post(&self->ready);
    sleep_for_ever();
}

/* Returns once a new thread holds that many blocks, of 16 bytes, 32, 64 and so on, for good. */
static inline void start_holder(int blocks, size_t stack_size)
{
    holder self;
    self.blocks = blocks;
    sem_init(&self.ready, 0, 0);
    start_thread_on_stack(hold_and_sleep, &self, stack_size);
    wait_for(&self.ready);
}

/* Runs that many threads, one after the other, and returns the KiB that are then resident. */
static inline long resident_after(int threads, void *(*run)(void *))
{
    for (int i = 0; i < threads; i++)
        join_thread(start_thread(run, NULL));
    return status_kib("VmRSS");
}

/* For the destructor of a key that was set to 1. Before the last round, it asks for another. */
static inline bool reached_last_round(pthread_key_t key, void *value)
{
    uintptr_t round = (uintptr_t)value;
    if (round >= PTHREAD_DESTRUCTOR_ITERATIONS)
        return true;
    pthread_setspecific(key, (void *)(round + 1));
    return false;
}

/* Holds one block of each power of two up to 8 MiB, checks them and frees them. Fits a thread. */
static inline void *use_every_size(void *unused)
{
    void *held[24];
    for (int bits = 0; bits < 24; bits++)
        held[bits] = new_filled((size_t)1 << bits, bits);
    for (int bits = 0; bits < 24; bits++) {
        REQUIRE(filled(held[bits], bits, (size_t)1 << bits));
        free(held[bits]);
    }
    return unused;
}

/* Enough blocks, small and large, to run a cache dry and to overflow it. Fits a thread. */
static inline void *churn(void *unused)
{
    unsigned char *held[256];
    for (int i = 0; i < 256; i++) {
        held[i] = (unsigned char *)malloc(i % 16 != 0 ? (size_t)24 << i % 10 : 400000);
        REQUIRE(held[i] != NULL);
        held[i][0] = (unsigned char)i;
    }
    for (int i = 0; i < 256; i++) {
        REQUIRE(held[i][0] == i);
        free(held[i]);
    }
    return unused;
}

/* Allocates until malloc fails or `most` bytes are held. Returns the bytes, and links the blocks
 * from `chain`. */
static inline size_t hold_blocks(void **chain, size_t size, size_t most)
{
    size_t held = 0;
    for (; held < most; held += size) {
        void **block = (void **)malloc(size);
        if (block == NULL) {
            REQUIRE(errno == ENOMEM);
            break;
        }
        *block = *chain;
        *chain = block;
    }
    return held;
}

static inline void free_blocks(void **chain)
{
    while (*chain != NULL) {
        void **block = (void **)*chain;
        *chain = *block;
        free(block);
    }
}
