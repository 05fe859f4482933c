/* A sandbox launcher needs to be one thread for unshare, and counts on the lowest descriptors being
 * free. Using the heap must start no thread, keep no file open and catch no signal. */
#include <signal.h>

#include "tests/dropin/dropin.h"

static int open_files(void)
{
    int count = 0;
    for (int fd = 0; fd < 1024; fd++)
        count += fcntl(fd, F_GETFD) != -1;
    return count;
}

static int caught_signals(void)
{
    int count = 0;
    for (int number = 1; number < NSIG; number++) {
        struct sigaction action;
        if (sigaction(number, NULL, &action) == 0)
            count += action.sa_handler != SIG_DFL && action.sa_handler != SIG_IGN;
    }
    return count;
}

static int files_before;

BEFORE_CONSTRUCTORS(count_files)
{
    files_before = open_files();
    errno = 0;
}

int main(void)
{
    int errno_at_start = errno; /* C promises zero */
    for (int round = 0; round < 8; round++)
        churn(use_every_size(NULL));
    long threads = status_kib("Threads");
    int files = open_files() - files_before;
    int signals = caught_signals();
    return verdict(threads == 1 && files == 0 && signals == 0 && errno_at_start == 0,
                   "%ld threads, %d more files, %d signals caught, errno %d in main", threads,
                   files, signals, errno_at_start);
}
