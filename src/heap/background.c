#include "src/heap/background.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <sys/prctl.h>
#include <time.h>

#include "arenas/base/clock.h"
#include "arenas/base/ledger.h"
#include "arenas/pages/idle.h"
#include "src/beacon/mailbox.h"
#include "src/cache/forks.h"
#include "src/cache/thread.h"
#include "src/heap/upkeep.h"
#include "src/options/settings.h"
#include "src/profile/triggers.h"
#include "topology/base/syscall.h"

enum {
    NAP_NS = TICK_MS / 4 * 1000000, /* so that a tick's work is at most a quarter late */
    USEFUL_BYTES = 3 << 20,         /* more than a child allocates just to set up a container */
    STACK_BYTES = 256 << 10,        /* the upkeep needs little, but hooks on madvise run here too */
};

static _Atomic size_t least_committed, least_idle; /* since the fork */
static pthread_key_t starter_key;
static atomic_bool starter_ended, is_urgent;

/* policy.background is the whole state: one of these, and above it a count of the requests to
 * start. So a thread that decided to end before such a request finds that it may not.
 *
 * Whoever takes it from ABSENT starts the thread, and only the thread, a failed start or a fork
 * puts it back. Acquire and release throughout: each starter sees what the last one prepared. */
enum { ABSENT, RUNNING, STOPPING, REQUEST = 4 };

static uint32_t read_state(void)
{
    return shared_load(&policy.background, acquire);
}

static bool change_state(uint32_t *seen, uint32_t requests, uint32_t to)
{
    return shared_cas(&policy.background, seen, *seen - *seen % REQUEST + requests * REQUEST + to,
                      acq_rel, acquire);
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
    for (;;) {
        raw_syscall(SYS_nanosleep, (long)&(struct timespec){.tv_nsec = NAP_NS}, 0, 0, 0, 0, 0);
        uint32_t seen = read_state();
        if ((seen % REQUEST == STOPPING || program_may_have_ended()) &&
            change_state(&seen, 0, ABSENT))
            return unused;
        cache *own = thread_enter(FOR_UPKEEP);
        upkeep_finish(clock_now());
        triggers_tick();
        thread_leave(own);
        if (mailbox_has_mail())
            mailbox_serve();
    }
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

/* unshare and setns refuse a process with a second thread, and most children soon call exec. */
static void put_off_in_child(void)
{
    if (policy_has_background_thread())
        feature_turn_on(WANTS_THREAD);
    shared_store(&policy.background, ABSENT, release);
    relaxed_store(&is_urgent, false);
    relaxed_store(&least_committed, relaxed_load(&ledger.committed));
    relaxed_store(&least_idle, idle_in_all_heaps());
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
    feature_turn_off(WANTS_THREAD);
    uint32_t seen = read_state();
    while (!change_state(&seen, 1, RUNNING)) {
    }
    if (seen % REQUEST != ABSENT)
        return true;
    /* A request that comes during a failed attempt has been told that the thread runs. */
    for (seen = read_state(); !prepare() || !start_thread();) {
        if (change_state(&seen, 0, ABSENT))
            return false;
    }
    return true;
}

void background_stop(void)
{
    feature_turn_off(WANTS_THREAD);
    uint32_t seen = read_state();
    while (seen % REQUEST == RUNNING && !change_state(&seen, 0, STOPPING)) {
    }
}

/* Threads that change the option at once may act in either order, so each looks again. */
bool background_apply_option(void)
{
    for (;;) {
        uint64_t is_wanted = setting(OPTION_BACKGROUND_THREAD);
        if (is_wanted == 0) {
            background_stop();
        } else if (!background_start()) {
            settings_put(OPTION_BACKGROUND_THREAD, 0);
            return false;
        }
        if (setting(OPTION_BACKGROUND_THREAD) == is_wanted)
            return true;
    }
}

void background_start_soon(void)
{
    relaxed_store(&is_urgent, true);
    feature_turn_on(WANTS_THREAD);
}

static bool has_risen(_Atomic size_t *least, size_t now)
{
    if (now < relaxed_load(least))
        relaxed_store(least, now);
    return now >= relaxed_load(least) + USEFUL_BYTES;
}

void background_start_if_useful(void)
{
    bool useful = relaxed_load(&is_urgent) || has_risen(&least_idle, idle_in_all_heaps()) ||
                  has_risen(&least_committed, relaxed_load(&ledger.committed));
    if (!useful || !feature_turn_off(WANTS_THREAD))
        return;
    int saved_errno = errno;
    background_start();
    errno = saved_errno;
}
