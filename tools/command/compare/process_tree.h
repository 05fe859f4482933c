/* The descendants of a process, as /proc shows them. Nothing here leaks, since it runs in loops. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

#include "tools/command/compare/probe.h"

typedef struct {
    char name[PROCESS_NAME_BYTES];
    pid_t pid, parent;
    bool busy;               /* its first thread runs, or waits for a CPU or a disk */
    double children_seconds; /* the CPU time of the children that it waited for */
    double faults;           /* its own and those children's */
    double resident_bytes;
} process;

typedef struct {
    double cpu_seconds, faults; /* so far, of the living and of those that were waited for */
    bool busy;
    process largest; /* by resident size. Its id is 0 if the tree is empty */
} tree_activity;

/* False if there is no such process. */
bool process_read(pid_t pid, process *found);

/* Whether it can be seen that the process has not mapped the file. */
bool process_lacks_library(pid_t pid, const char *library);

/* In all four, the root itself is no part of the tree. */

/* Returns the number of processes that took the signal. */
size_t tree_signal(pid_t root, int signal_number);

void tree_visit(pid_t root, void (*visit)(pid_t member));

tree_activity tree_read_activity(pid_t root);

/* A page that several of the processes share counts once. */
double tree_resident_bytes(pid_t root);
