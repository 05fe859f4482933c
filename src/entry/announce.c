#include "src/entry/announce.h"

#include <stdlib.h>
#include <unistd.h>

#include "src/loader/aside.h"
#include "src/text/text.h"
#include "topology/base/phrase.h"
#include "topology/base/syscall.h"

static void say(const char *before, const char *cause, const char *after)
{
    char buffer[2 * ASIDE_REASON_BYTES];
    text line = text_to_fd(STDERR_FILENO, buffer, sizeof buffer);
    text_put(&line, "nodalloc: ");
    text_put(&line, before);
    text_put(&line, cause);
    text_put(&line, after);
    text_flush(&line);
}

static bool was_started_by_command(char *const *environment)
{
    for (; environment != NULL && *environment != NULL; environment++) {
        const char *entry = *environment;
        uint64_t pid = 0;
        if (phrase_skip(&entry, ASIDE_RUN_VARIABLE "=") && phrase_read_number(&entry, &pid))
            return pid == (uint64_t)raw_syscall(SYS_getpid, 0, 0, 0, 0, 0, 0);
    }
    return false;
}

void announce_standing_aside(char *const *environment)
{
    if (!aside_is_on())
        return;
    if (setting(OPTION_SECRET) != 0) {
        say("stopping: NODALLOC_SECRET=on needs nodalloc's heap, but ", aside_reason, "\n");
        raw_syscall(SYS_exit_group, EXIT_FAILURE, 0, 0, 0, 0, 0);
    }
    if (setting(OPTION_VERBOSE) != 0 || was_started_by_command(environment))
        say("standing aside: ", aside_reason, "\n");
}

void announce_plain_secrets(void)
{
    static atomic_bool has_said;
    if (!atomic_exchange_explicit(&has_said, true, memory_order_relaxed))
        say("secret blocks are ordinary memory under ", aside_checker(), "\n");
}
