/* Threads, children and blocks for test programs, in C and C++. A failure ends the test. */
#pragma once

#include <pthread.h>
#include <sys/wait.h>

#include "tests/support/support.h"

/* A block with every byte written. Running out of memory fails the test. */
static inline void *new_filled(size_t size, int value)
{
    void *block = malloc(size);
    REQUIRE(block != NULL);
    return memset(block, value, size);
}

static inline pthread_t start_thread(void *(*run)(void *), void *argument)
{
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, run, argument) == 0);
    return thread;
}

static inline pthread_t start_thread_on_stack(void *(*run)(void *), void *argument,
                                              size_t stack_size)
{
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    REQUIRE(pthread_attr_setstacksize(&attributes, stack_size) == 0);
    REQUIRE(pthread_create(&thread, &attributes, run, argument) == 0);
    pthread_attr_destroy(&attributes);
    return thread;
}

__attribute__((noreturn)) static inline void sleep_for_ever(void)
{
    for (;;)
        pause();
}

static inline void *join_thread(pthread_t thread)
{
    void *result = NULL;
    REQUIRE(pthread_join(thread, &result) == 0);
    return result;
}

/* Waits for the result of a fork, which may have failed. */
static inline bool child_succeeds(pid_t child)
{
    int status = 0;
    return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

/* Runs one case of a program without cmocka, and names it first, in case it crashes. */
#define RUN_CASE(function) (fprintf(stderr, "%s\n", #function), function())
