/* The blocks that the heap profiler has sampled, and the functions that allocated them. */
#pragma once

#include "tools/command/numa/extents.h"
#include "tools/command/process/remote.h"
#include "tools/command/words.h"

typedef struct {
    uintptr_t start;
    size_t size;
    uint64_t weight;   /* the bytes that it stands for: its own, unless it is small */
    uint32_t stack_id; /* in the process */
    const struct named_stack *stack;
} sampled_block;

typedef struct named_stack {
    const char *site;    /* the innermost function that is no mere wrapper of malloc */
    string_list callers; /* every function in it, as the user is shown them */
} named_stack;

/* What both commands read of a process. */
typedef struct {
    remote process;
    const char *title; /* safe to print */
    extent_list heap;
    bool has_samples;      /* it samples, or did so */
    sampled_block *blocks; /* in order of address */
    size_t block_count;
    const char *placing; /* the settings with which it sets policies, or NULL */
} heap_reading;

/* Ends the command with one line if it fails. */
heap_reading heap_reading_take(pid_t pid);

/* Gives each block its stack. False, after one line, in a build that cannot. */
bool heap_reading_name_sites(heap_reading *self);

/* Whether the user may mean `function` by `word`: its scope and parameters can be left out. */
bool function_is_called(const char *function, const char *word);
