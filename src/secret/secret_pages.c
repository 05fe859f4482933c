#include "src/secret/secret_pages.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>

#include "arenas/base/ledger.h"
#include "arenas/base/locking.h"
#include "arenas/base/system.h"
#include "src/options/settings.h"
#include "topology/base/syscall.h"

enum {
    CALL_MEMFD_SECRET = 447,      /* on every architecture; older headers lack it */
    SURELY_FITS_BYTES = 16 << 20, /* in any machine's memory */
};

/* The kernel counts hidden pages against no commit limit, and cannot swap any to make room. */
static bool could_fit(size_t size)
{
    struct sysinfo host = {0};
    return size <= SURELY_FITS_BYTES || raw_syscall(SYS_sysinfo, (long)&host, 0, 0, 0, 0, 0) != 0 ||
           size / larger(host.mem_unit, 1) < host.totalram;
}

/* Past the limit, ftruncate would raise SIGXFSZ. */
static bool file_may_hold(size_t size)
{
    struct rlimit limit = {0};
    return raw_syscall(SYS_prlimit64, 0, RLIMIT_FSIZE, 0, (long)&limit, 0, 0) == 0 &&
           size <= limit.rlim_cur;
}

/* systemd's @system-service kills for memfd_secret, and no call can ask a filter what it would do.
 * One may be installed at any time, so this looks each time. */
static bool may_hide(void)
{
    if (setting(OPTION_SECRET_PAGES) != SECRET_AUTO)
        return setting(OPTION_SECRET_PAGES) == SECRET_HIDDEN;
    return raw_syscall(SYS_prctl, PR_GET_SECCOMP, 0, 0, 0, 0, 0) == 0;
}

/* These return an address, or a negated errno value. The pages are out of reach at first: hidden
 * ones must be shared, and another thread may fork before they are kept from children. */
static long map_hidden(void *hint, size_t size)
{
    if (!may_hide() || !file_may_hold(size))
        return -ENOTSUP;
    long file = raw_syscall(CALL_MEMFD_SECRET, O_CLOEXEC, 0, 0, 0, 0, 0);
    if (syscall_failed(file))
        return file;
    long result = raw_syscall(SYS_ftruncate, file, (long)size, 0, 0, 0, 0);
    if (result == 0)
        result = raw_syscall(SYS_mmap, (long)hint, (long)size, PROT_NONE, MAP_SHARED, file, 0);
    raw_syscall(SYS_close, file, 0, 0, 0, 0, 0);
    return result;
}

static long map_private(void *hint, size_t size)
{
    return raw_syscall(SYS_mmap, (long)hint, (long)size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1,
                       0);
}

/* A shortage passes, so it is no reason to settle for less protection. */
static bool is_shortage(long result)
{
    return result == -ENOMEM || result == -EAGAIN || result == -EMFILE || result == -ENFILE;
}

static int error_of(long result)
{
    return result == -EAGAIN ? ENOMEM : is_shortage(result) ? (int)-result : ENOTSUP;
}

/* Newer kernels charge hidden pages to the limit as they are first touched, and raise SIGBUS past
 * it. They cannot be populated, but a call that writes to one faults it in, or fails. */
static long fault_in(secret_pages pages)
{
    for (size_t at = 0; at < pages.size; at += system_page_size()) {
        char *page = pages.start + at;
        if (syscall_failed(raw_syscall(SYS_prlimit64, 0, RLIMIT_FSIZE, 0, (long)page, 0, 0)))
            return -ENOMEM;
        wipe(page, sizeof(struct rlimit));
    }
    return 0;
}

static long protect(secret_pages pages)
{
    long start = (long)pages.start;
    long size = (long)pages.size;
    long result = raw_syscall(SYS_madvise, start, size, MADV_DONTFORK, 0, 0, 0);
    if (result == 0)
        result = raw_syscall(SYS_mprotect, start, size, PROT_READ | PROT_WRITE, 0, 0, 0);
    if (result != 0)
        return result;
    if (pages.hidden)
        return fault_in(pages);
    int error = lock_pages(pages.start, pages.size);
    return error == EPERM ? -ENOMEM : -error; /* that is how it reports a limit of 0 */
}

int secret_pages_map(void *hint, size_t size, secret_pages *pages)
{
    long result = could_fit(size) ? map_hidden(hint, size) : -ENOMEM;
    bool hidden = !syscall_failed(result);
    if (!hidden && !is_shortage(result))
        result = map_private(hint, size);
    if (syscall_failed(result))
        return error_of(result);
    *pages = (secret_pages){(char *)result, size, hidden};
    counter_add(&ledger.mapped, size);
    result = protect(*pages);
    if (result == 0)
        return 0;
    system_unmap_unused(pages->start, size);
    return error_of(result);
}

void secret_pages_unmap(secret_pages pages)
{
    system_unmap(pages.start, pages.size);
}

/* A word that the kernel wipes in a child, or NULL. */
static _Atomic uint32_t *wiped_word(void)
{
    static _Atomic(void *) published;
    /* Acquire and release: the page is mapped and advised before it is used. */
    void *page = shared_load(&published, acquire);
    if (page != NULL)
        return page;
    size_t size = system_page_size();
    void *own = system_map_table(size);
    if (own == NULL ||
        (system_wipe_on_fork(own, size) && shared_cas(&published, &page, own, acq_rel, acquire)))
        return own;
    system_unmap_unused(own, size);
    return page;
}

uint32_t secret_pages_generation(void)
{
    static _Atomic uint32_t numbers_taken;
    _Atomic uint32_t *word = wiped_word();
    uint32_t number = word != NULL ? shared_load(word, relaxed) : 0;
    if (word != NULL && number == 0) {
        uint32_t unused = shared_update(fetch_add, &numbers_taken, 1, relaxed) + 1;
        if (shared_cas(word, &number, unused, relaxed, relaxed))
            number = unused;
    }
    return number;
}
