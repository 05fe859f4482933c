#include "tools/command/process/letters.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "src/report/walk.h"
#include "tools/command/process/moment.h"
#include "tools/command/process/snapshot.h"
#include "tools/command/process/watchdog.h"
#include "tools/command/words.h"

enum {
    POLL_MICROSECONDS = 10000,    /* too short for a person to notice */
    POLL_MICROSECONDS_EACH = 100, /* more for each process, so that polling leaves them the CPUs */
    SPARE_FILES = 32,             /* for the command's other work */
};

/* The addresses are the other process's. */
typedef struct {
    pid_t pid;
    int memory;
    mailbox_slot *slots;
    const void *bell;
    const void **countdowns; /* of the threads' caches */
    size_t thread_count;
    request *requests;
} recipient;

typedef struct {
    const request *requests;
    size_t count;
    uint64_t patience_ms;
    recipient *awaited; /* each has a file open */
    size_t awaited_count, most_awaited;
} mailing;

static void find_countdowns(void *context)
{
    recipient *self = context;
    size_t count = 0;
    for (cache *each = walk_caches(NULL); each != NULL; each = walk_caches(each))
        count++;
    free(self->countdowns);
    self->countdowns = allocate(count + 1, sizeof *self->countdowns);
    self->thread_count = 0;
    for (cache *each = walk_caches(NULL); each != NULL; each = walk_caches(each)) {
        cache *own = walk_metadata(each->entry.id);
        if (each->owner != 0 && own != NULL)
            self->countdowns[self->thread_count++] = &own->countdown;
    }
}

static bool put(const recipient *self, const void *address, const void *bytes, size_t size)
{
    return pwrite(self->memory, bytes, size, (off_t)(uintptr_t)address) == (ssize_t)size;
}

/* Whether the open file still leads to the heap whose layout was checked. */
static bool find_mailbox(recipient *self, const remote *process)
{
    beacon found;
    off_t at = (off_t)(uintptr_t)process->beacon_at;
    if (pread(self->memory, &found, sizeof found, at) != sizeof found ||
        memcmp(&found, &process->beacon, offsetof(beacon, profile)) != 0)
        return false;
    self->slots = (mailbox_slot *)found.mailbox;
    self->bell = (const void *)&process->beacon_at->bell;
    return true;
}

static void close_recipient(recipient *self)
{
    if (self->memory >= 0)
        close(self->memory);
    free(self->countdowns);
}

/* A thread that only hits its cache takes no slow path until its next heartbeat, which a slow
 * trickle of calls may take minutes to reach. This makes that beat due. It races with the thread's
 * own counting, and either result is harmless. */
static void ring(const recipient *self)
{
    put(self, self->bell, &(uint8_t){1}, sizeof(uint8_t));
    for (size_t i = 0; i < self->thread_count; i++)
        put(self, self->countdowns[i], &(int32_t){0}, sizeof(int32_t));
}

static bool read_slot(const recipient *self, uint32_t index, mailbox_slot *copy)
{
    off_t at = (off_t)(uintptr_t)&self->slots[index];
    return pread(self->memory, copy, sizeof *copy, at) == sizeof *copy;
}

static void follow(const recipient *self, request *sent)
{
    mailbox_slot slot;
    uint64_t seal = sent->letter.seal;
    if (!read_slot(self, sent->slot, &slot)) {
        sent->state = REQUEST_ORPHANED;
    } else if (slot.answered == seal) {
        /* Again, since the answer may have been copied first. */
        mailbox_slot later;
        sent->answer = read_slot(self, sent->slot, &later) ? later.answer : slot.answer;
        sent->state = REQUEST_ANSWERED;
    } else if (slot.taken == seal) {
        sent->state = REQUEST_UNDER_WAY;
    } else if (slot.words[LETTER_WORDS - 1] != seal) {
        sent->state = REQUEST_REPLACED;
    }
}

static bool any_is(const request *requests, size_t count, request_state state)
{
    for (size_t i = 0; i < count; i++) {
        if (requests[i].state == state)
            return true;
    }
    return false;
}

/* Returns whether any is still open. */
static bool follow_all(const recipient *self, request *requests, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (requests[i].state == REQUEST_WAITING || requests[i].state == REQUEST_UNDER_WAY)
            follow(self, &requests[i]);
    }
    bool any_waits = any_is(requests, count, REQUEST_WAITING);
    if (any_waits)
        ring(self);
    return any_waits || any_is(requests, count, REQUEST_UNDER_WAY);
}

static void await_answers(mailing *self)
{
    uint64_t start = moment_now();
    do {
        usleep((useconds_t)(POLL_MICROSECONDS + POLL_MICROSECONDS_EACH * self->awaited_count));
        bool is_late = moment_ms_since(start) >= self->patience_ms;
        size_t kept = 0;
        for (size_t i = 0; i < self->awaited_count; i++) {
            recipient *each = &self->awaited[i];
            watchdog_begin(each->pid);
            if (follow_all(each, each->requests, self->count) && !is_late)
                self->awaited[kept++] = *each;
            else
                close_recipient(each);
        }
        watchdog_end();
        self->awaited_count = kept;
    } while (self->awaited_count != 0);
}

static bool post(const recipient *self, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        letter *each = &self->requests[i].letter;
        each->nonce = moment_now() ^ (uint64_t)getpid() << 40;
        each->seal = letter_seal(each);
        if (!put(self, &self->slots[self->requests[i].slot], each, sizeof *each))
            return false;
    }
    ring(self);
    return true;
}

static bool obeys_all(const remote *process, const mailing *self)
{
    for (size_t i = 0; i < self->count && process->beacon.extended == 0; i++) {
        uint32_t slot = self->requests[i].slot;
        if (slot != MAILBOX_PURGE && !option_table[slot].baseline_obeys)
            return false;
    }
    return true;
}

static void withhold(request *requests, size_t count, request_state state, int error)
{
    for (size_t i = 0; i < count; i++) {
        requests[i].state = state;
        requests[i].answer = -error;
    }
}

/* The file stays with the program that the process ran when it was opened. So whatever the process
 * does next, no write reaches another program, which may have privileges that this one lacks. */
static remote_status send_to(member *to, void *context)
{
    mailing *self = context;
    if (self->awaited_count == self->most_awaited)
        await_answers(self);
    size_t size = self->count * sizeof *self->requests;
    to->result = memcpy(allocate(1, size), self->requests, size);
    recipient opened = {.pid = to->process.pid,
                        .memory =
                            open(formatted("/proc/%d/mem", to->process.thread), O_RDWR | O_CLOEXEC),
                        .requests = to->result};
    int error = errno;
    remote_status status = snapshot_try(&to->process, find_countdowns, &opened);
    if (status == REMOTE_OK && !obeys_all(&to->process, self)) {
        withhold(opened.requests, self->count, REQUEST_FIXED, EBUSY);
    } else if (status == REMOTE_OK && opened.memory < 0) {
        withhold(opened.requests, self->count, REQUEST_UNSENT, error);
    } else if (status == REMOTE_OK) {
        watchdog_begin(opened.pid);
        if (find_mailbox(&opened, &to->process) && post(&opened, self->count)) {
            self->awaited[self->awaited_count++] = opened;
            return REMOTE_OK;
        }
        status = REMOTE_DAMAGED;
    }
    close_recipient(&opened);
    return status;
}

/* If there are more processes than this, they are waited for in turns. */
static size_t most_open_files(void)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    if (setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max}) == 0)
        limit.rlim_cur = limit.rlim_max;
    return larger(excess(limit.rlim_cur, SPARE_FILES), 1);
}

void letters_send(service *to, const request *requests, size_t count, uint64_t patience_ms)
{
    mailing self = {.requests = requests,
                    .count = count,
                    .patience_ms = patience_ms,
                    .awaited = allocate(to->count + 1, sizeof *self.awaited),
                    .most_awaited = most_open_files()};
    service_visit(to, send_to, &self);
    await_answers(&self);
    free(self.awaited);
}
