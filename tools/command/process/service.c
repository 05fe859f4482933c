#include "tools/command/process/service.h"

#include <err.h>
#include <stdlib.h>
#include <string.h>

#include "arenas/base/numbers.h"
#include "tools/command/process/residence.h"
#include "tools/command/process/snapshot.h"
#include "tools/command/process/watchdog.h"

enum { MOST_NAMED = 20 }; /* in one line; a table or a document has them all */

static void open_member(member *self, pid_t pid)
{
    watchdog_begin(pid);
    self->status = remote_open(&self->process, pid);
    watchdog_end();
}

static void add_members(service *self, const pid_list *pids, bool are_named)
{
    for (size_t i = 0; i < pids->count; i++) {
        member *each = &self->members[self->count++];
        each->is_named = are_named;
        open_member(each, pids->items[i]);
    }
}

/* Of two for one process, the one that is named comes first. */
static int by_id(const void *first, const void *second)
{
    const member *a = first;
    const member *b = second;
    return a->process.pid != b->process.pid ? a->process.pid - b->process.pid
                                            : b->is_named - a->is_named;
}

static bool keeps(service *self, const member *each)
{
    if (each->is_named || remote_has_nodalloc(each->status))
        return true;
    self->without += each->status == REMOTE_NOT_NODALLOC;
    self->forbidden += each->status == REMOTE_FORBIDDEN && self->target->all;
    return !self->target->all &&
           (each->status == REMOTE_FORBIDDEN || each->status == REMOTE_LOADING);
}

static void drop_needless(service *self)
{
    size_t kept = 0;
    pid_t last = 0;
    for (size_t i = 0; i < self->count; i++) {
        member *each = &self->members[i];
        bool is_new = each->process.pid != last;
        last = each->process.pid;
        if (is_new && keeps(self, each))
            self->members[kept++] = *each;
    }
    self->count = kept;
}

/* Returns what target_search does. */
static const char *find_members(service *self)
{
    pid_list found = {0};
    const char *fault = target_search(self->target, &found);
    free(self->members);
    *self = (service){
        .target = self->target,
        .members = allocate(self->target->pids.count + found.count + 1, sizeof *self->members)};
    add_members(self, &self->target->pids, true);
    add_members(self, &found, false);
    free(found.items);
    qsort(self->members, self->count, sizeof *self->members, by_id);
    drop_needless(self);
    return fault;
}

service service_find(const target *which)
{
    service self = {.target = which};
    const char *fault = find_members(&self);
    if (fault != NULL)
        errx(EXIT_FAILURE, "%s", fault);
    return self;
}

void service_find_again(service *self)
{
    find_members(self);
}

static void visit_member(member *self, member_visit *visit, void *context)
{
    watchdog_begin(self->process.pid);
    title_of(&self->process, self->title);
    if (self->status == REMOTE_OK)
        self->status = visit(self, context);
    watchdog_end();
}

static bool any_may_settle(const service *self)
{
    for (size_t i = 0; i < self->count; i++) {
        if (remote_may_settle(self->members[i].status))
            return true;
    }
    return false;
}

void service_visit(service *self, member_visit *visit, void *context)
{
    for (size_t i = 0; i < self->count; i++)
        visit_member(&self->members[i], visit, context);
    for (unsigned attempts = 1; any_may_settle(self) && snapshot_pause(attempts); attempts++) {
        for (member *each = self->members; each < self->members + self->count; each++) {
            if (!remote_may_settle(each->status))
                continue;
            each->status = snapshot_reopen(&each->process);
            visit_member(each, visit, context);
        }
    }
    drop_needless(self);
}

typedef struct {
    void (*reader)(member *, void *);
    void *context;
    member *subject;
} measurement;

static void read_heap(void *context)
{
    measurement *self = context;
    stats_read_totals(&self->subject->totals);
    if (self->reader != NULL)
        self->reader(self->subject, self->context);
}

/* The sizes come first: if the heap can be read afterwards, the process was alive for them. */
static remote_status measure_member(member *each, void *context)
{
    measurement *self = context;
    self->subject = each;
    residence_shares(&each->process, &each->resident, &each->pss);
    return snapshot_try(&each->process, read_heap, self);
}

void service_measure(service *self, void (*reader)(member *, void *), void *context)
{
    service_visit(self, measure_member, &(measurement){reader, context, NULL});
    for (member *each = self->members; each < self->members + self->count; each++) {
        if (each->status != REMOTE_OK)
            residence_shares(&each->process, &each->resident, &each->pss);
    }
}

service_sum service_add_up(const service *self)
{
    service_sum sum = {0};
    uint64_t sums[sizeof(stats_totals) / sizeof(uint64_t)] = {0}; /* it holds nothing else */
    for (const member *each = self->members; each < self->members + self->count; each++) {
        if (each->status != REMOTE_OK)
            continue;
        sum.count++;
        sum.pss += each->pss;
        uint64_t figures[sizeof sums / sizeof *sums];
        memcpy(figures, &each->totals, sizeof figures);
        for (size_t i = 0; i < sizeof sums / sizeof *sums; i++)
            sums[i] += figures[i];
    }
    memcpy(&sum.totals, sums, sizeof sums);
    return sum;
}

static const char *likewise(string_list pids)
{
    size_t hidden = excess(pids.count, MOST_NAMED);
    pids.count -= hidden;
    return pids.count == 0 ? ""
                           : formatted("; likewise %s%s", string_list_join(&pids, ", "),
                                       hidden != 0 ? formatted(" and %zu more", hidden) : "");
}

void service_explain(const service *self, void (*tell)(const char *line, void *), void *context)
{
    bool is_any_read = service_add_up(self).count != 0;
    for (remote_status status = REMOTE_OK + 1; status < REMOTE_STATUS_COUNT; status++) {
        const member *first = NULL;
        string_list others = {0};
        for (const member *each = self->members; each < self->members + self->count; each++) {
            if (each->status != status || (member_is_newborn(each) && is_any_read))
                continue;
            if (first == NULL)
                first = each;
            else
                string_list_add(&others, formatted("%d", each->process.pid));
        }
        if (first != NULL)
            tell(formatted("%s%s", remote_explain(&first->process, status), likewise(others)),
                 context);
    }
}

static void print_warning(const char *line, void *unused)
{
    (void)unused;
    warnx("%s", line);
}

void service_warn(const service *self)
{
    service_explain(self, print_warning, NULL);
    if (self->target->all || service_add_up(self).count != 0)
        return;
    if (self->count == 0)
        warnx(self->without == 0 ? "%s has no processes" : "no process of %s runs under nodalloc",
              target_words(self->target));
    exit(EXIT_FAILURE);
}
