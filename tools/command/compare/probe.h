/* The probe is a small library that `compare` preloads into every run, ahead of the allocator. In
 * each process it appends a record to a log, to tell whose malloc really serves it.
 *
 * The log's path is the one by which the probe was loaded, plus PROBE_LOG_SUFFIX. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#define PROBE_LOG_SUFFIX ".log"

enum {
    PROCESS_NAME_BYTES = 16, /* the kernel's limit */
    PROVIDER_BYTES = 64,
};

typedef struct {
    dev_t device; /* of the file that provides malloc */
    ino_t inode;
    pid_t pid;
    bool stands_aside;                /* that file is nodalloc, and passes malloc on */
    bool ending;                      /* written at exit, which only a session's leader does */
    char process[PROCESS_NAME_BYTES]; /* at its start */
    char provider[PROVIDER_BYTES];    /* that file's name, without its folder */
} probe_record;
