/* Reads another process that runs under nodalloc, without stopping it.
 *
 * The kernel's ptrace check alone decides who may. Nothing that is read can be trusted: the process
 * may be damaged, and changes meanwhile. So a caller bounds every count and every walk. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

#include "src/beacon/beacon.h"

typedef enum {
    REMOTE_OK,
    REMOTE_NO_PROCESS,
    REMOTE_EXITED,
    REMOTE_FORBIDDEN,
    REMOTE_LOADING,      /* its libraries, of which nodalloc is not one so far */
    REMOTE_NOT_NODALLOC, /* with any later one, nodalloc is there */
    REMOTE_TOO_OLD,
    REMOTE_OTHER_VERSION,
    REMOTE_DAMAGED,
    REMOTE_OTHER_BUILD, /* of the same version, from other sources or with other records */
    REMOTE_STARTING,
    REMOTE_STATUS_COUNT
} remote_status;

static inline bool remote_has_nodalloc(remote_status status)
{
    return status == REMOTE_OK || status > REMOTE_NOT_NODALLOC;
}

static inline bool remote_has_ended(remote_status status)
{
    return status == REMOTE_NO_PROCESS || status == REMOTE_EXITED;
}

/* Whether a look a moment later may succeed. A process that calls exec seems damaged meanwhile. */
static inline bool remote_may_settle(remote_status status)
{
    return status == REMOTE_LOADING || status == REMOTE_STARTING || status == REMOTE_DAMAGED;
}

enum {
    REMOTE_NAME_BYTES = 16,    /* the kernel's limit */
    REMOTE_MOST_SEGMENTS = 64, /* of a program or library; linkers make about a dozen */
};

/* Its pointers are addresses in the other process. */
typedef struct {
    pid_t pid;
    pid_t thread; /* a live one, for /proc and system calls: the first may have ended */
    char name[REMOTE_NAME_BYTES]; /* as the process set it, so escape it */
    uint64_t exec_mark;           /* changes with each exec */
    const beacon *beacon_at;
    beacon beacon; /* a copy, as of remote_open */
} remote;

/* False unless `word` is all digits, and a number that a process may have. */
bool remote_parse_pid(const char *word, pid_t *pid);

/* Finds nodalloc in the process, and checks its version. A thread's id stands for its process.
 * It keeps nothing open, so call it again to follow the process through an exec. */
remote_status remote_open(remote *self, pid_t pid);

/* False unless all `size` bytes were read. */
bool remote_read(const remote *self, const void *address, void *copy, size_t size);

/* After a read has failed or given nonsense: has the process gone, or is it damaged? */
remote_status remote_diagnose(const remote *self);

/* One line for the user, without its end, for any status but REMOTE_OK. */
char *remote_explain(const remote *self, remote_status status);

/* The same in a few words, for a table. */
const char *remote_phrase(remote_status status);

/* Prints the line, and exits with failure. */
__attribute__((noreturn)) void remote_fail(const remote *self, remote_status status);
