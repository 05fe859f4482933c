/* Leaves requests in other processes' mailboxes, and waits a little for their answers. */
#pragma once

#include "src/beacon/mailbox.h"
#include "tools/command/process/service.h"

typedef enum {
    REQUEST_WAITING,
    REQUEST_UNDER_WAY,
    REQUEST_ANSWERED,
    REQUEST_REPLACED, /* by another sender's, before the process took it */
    REQUEST_ORPHANED, /* the process ended, or called exec, before it answered */
    REQUEST_UNSENT,   /* its memory cannot be written to; the answer is minus an errno value */
    REQUEST_FIXED,    /* not sent: it runs under the baseline, which cannot change one of them */
} request_state;

typedef struct {
    uint32_t slot;
    letter letter; /* the caller gives its value */
    request_state state;
    int64_t answer;
} request;

/* Sends them to every member. The result of one whose status is then REMOTE_OK is its own copy of
 * the requests. It returns when each has its answer, or after `patience_ms`. One that still waits
 * stays in the mailbox. */
void letters_send(service *to, const request *requests, size_t count, uint64_t patience_ms);
