/* The processes of a target, read one after another.
 *
 * Processes come and go meanwhile. One that has ended or has no nodalloc is dropped, unless its id
 * was given. Any other that cannot be read stays, with its status, so that it can be named. */
#pragma once

#include "src/report/stats.h"
#include "tools/command/process/remote.h"
#include "tools/command/process/target.h"
#include "tools/command/process/title.h"

typedef struct {
    remote process;
    remote_status status;
    bool is_named; /* by its id */
    char title[TITLE_BYTES];
    void *result; /* for whoever visits it */

    /* service_measure sets these. */
    uint64_t resident;
    uint64_t pss; /* with each page divided among the processes that share it */
    stats_totals totals;
} member;

/* A service may start a process at any moment, so this is no more of a fault than an exit is. */
static inline bool member_is_newborn(const member *self)
{
    return !self->is_named && (self->status == REMOTE_LOADING || self->status == REMOTE_STARTING);
}

typedef struct {
    const target *target;
    member *members;
    size_t count;
    size_t without;   /* dropped for having no nodalloc */
    size_t forbidden; /* dropped from the whole machine's, for want of permission */
} service;

/* Finds the members, in the order of their ids. If a tree, group or unit does not exist, it ends
 * the command with a line. */
service service_find(const target *which);

/* Finds them anew. What no longer exists has no members, as while a unit restarts. */
void service_find_again(service *self);

typedef remote_status member_visit(member *each, void *context);

/* Visits each member that can be read, and gives it the status that is returned. One that is
 * starting, or that changed under the visit, is visited again after a pause that they all share. */
void service_visit(service *self, member_visit *visit, void *context);

/* Sets the members' figures. `reader` may be NULL, and is otherwise as for snapshot_read. */
void service_measure(service *self, void (*reader)(member *, void *), void *context);

typedef struct {
    size_t count; /* of the members that were read; the rest add nothing */
    uint64_t pss;
    stats_totals totals;
} service_sum;

service_sum service_add_up(const service *self);

/* Calls `tell` with a line for each reason why members could not be read. */
void service_explain(const service *self, void (*tell)(const char *line, void *), void *context);

/* Prints those lines as warnings. If no member could be read, it exits with failure, unless the
 * target is the whole machine. */
void service_warn(const service *self);
