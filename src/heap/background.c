#include "src/heap/background.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <sys/prctl.h>
#include <time.h>

#include "arenas/base/clock.h"
#include "arenas/base/ledger.h"
#include "arenas/base/policy.h"
#include "src/beacon/mailbox.h"
#include "src/cache/thread.h"
#include "src/heap/upkeep.h"
#include "src/profile/triggers.h"
#include "topology/base/syscall.h"

enum {
    NAP_NS = TICK_MS / 4 * 1000000, /* so that a tick's work is at most a quarter late */
    USEFUL_BYTES = 16 << 20,        /* more than a child allocates just to set up a container */
    STACK_BYTES = 256 << 10,        /* the upkeep needs little, but hooks on madvise run here too */
};

atomic_bool background_is_put_off;

static size_t committed_at_fork, idle_at_fork;
static pthread_key_t starter_key;
static atomic_bool starter_ended;

/* Whoever takes it from ABSENT starts the thread, and only the thread, a failed start or a fork
 * puts it back. Acquire and release throughout: each starter sees what the last one prepared. */
enum { ABSENT, RUNNING, STOPPING };
static _Atomic uint32_t state;

static bool change_state(uint32_t from, uint32_t to)
{
    return shared_cas(&state, &from, to, acq_rel, acquire);
}

static void note_absent(void)
{
    relaxed_store(&policy.has_background_thread, false);
    shared_store(&state, ABSENT, release);
}

static void note_starter_ended(void *unused)
{
    (void)unused;
    relaxed_store(&starter_ended, true);
}

/* A program may end by ending its threads one by one, and must not be kept alive by ours. */
static bool program_may_have_ended(void)
{
    return relaxed_load(&starter_ended) && !threads_have_caches();
}

static void *keep_up(void *unused)
{
    raw_syscall(SYS_prctl, PR_SET_NAME, (long)"nodalloc", 0, 0, 0, 0);
    while (!program_may_have_ended()) {
        raw_syscall(SYS_nanosleep, (long)&(struct timespec){.tv_nsec = NAP_NS}, 0, 0, 0, 0, 0);
        if (relaxed_load(&state) == STOPPING && change_state(STOPPING, ABSENT))
            return unused;
        cache *own = thread_enter(FOR_UPKEEP);
        while (upkeep_tick(NULL, clock_now())) {
        }
        while (upkeep_shrink_is_due(&boot_arena, 0))
            upkeep_shrink(&boot_arena, 0);
        triggers_tick();
        thread_leave(own);
        if (mailbox_has_mail())
            mailbox_serve();
    }
    note_absent();
    return unused;
}

static bool create_thread(size_t stack_bytes)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    if (stack_bytes != 0)
        pthread_attr_setstacksize(&attributes, stack_bytes);
    pthread_t thread;
    bool created = pthread_create(&thread, &attributes, keep_up, NULL) == 0;
    pthread_attr_destroy(&attributes);
    return created;
}

/* The thread inherits a full mask, so it takes no signal. If it cannot be had, the program's own
 * calls still do the upkeep. */
static bool start_thread(void)
{
    relaxed_store(&starter_ended, false);
    pthread_setspecific(starter_key, &starter_key);
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    /* The program's static TLS comes out of the stack, and may not fit a small one. */
    bool created = create_thread(STACK_BYTES) || create_thread(0);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return created;
}

static size_t idle_bytes(void)
{
    int64_t bytes = 0;
    for (page_heap *heap = &boot_heap; heap != NULL; heap = page_heap_after(heap))
        bytes += relaxed_load(&heap->retention.idle);
    return bytes > 0 ? (size_t)bytes : 0;
}

/* unshare and setns refuse a process with a second thread, and most children soon call exec. */
static void put_off_in_child(void)
{
    bool is_wanted = relaxed_load(&state) == RUNNING || relaxed_load(&background_is_put_off);
    note_absent();
    committed_at_fork = relaxed_load(&ledger.committed);
    idle_at_fork = idle_bytes();
    relaxed_store(&background_is_put_off, is_wanted);
}

static bool prepare(void)
{
    static bool prepared;
    if (!prepared && pthread_key_create(&starter_key, note_starter_ended) == 0) {
        pthread_atfork(NULL, NULL, put_off_in_child);
        prepared = true;
    }
    return prepared;
}

bool background_start(void)
{
    relaxed_store(&background_is_put_off, false);
    relaxed_store(&policy.has_background_thread, true);
    if (shared_update(exchange, &state, RUNNING, acq_rel) != ABSENT ||
        (prepare() && start_thread()))
        return true;
    note_absent();
    return false;
}

void background_stop(void)
{
    relaxed_store(&background_is_put_off, false);
    relaxed_store(&policy.has_background_thread, false);
    change_state(RUNNING, STOPPING);
}

void background_start_if_useful(void)
{
    bool useful = relaxed_load(&ledger.committed) >= committed_at_fork + USEFUL_BYTES ||
                  idle_bytes() >= idle_at_fork + USEFUL_BYTES;
    if (!useful || !shared_update(exchange, &background_is_put_off, false, relaxed))
        return;
    int saved_errno = errno;
    background_start();
    errno = saved_errno;
}
