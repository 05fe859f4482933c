/* Each call of glibc's malloc interface, and some ways in which programs combine them. */
#ifndef NODALLOC_BENCH_CALLS_H
#define NODALLOC_BENCH_CALLS_H

#include <stdbool.h>
#include <stddef.h>

typedef struct {
    const char *name;
    /* Makes the call once, and frees what that returned. It may keep state from step to step. */
    void (*step)(size_t size);
    void (*prepare)(size_t size); /* or NULL */
    bool sized;                   /* is timed at each size; the others ignore theirs */
} timed_call;

extern const timed_call timed_calls[];
extern const size_t timed_call_count;

#endif
