#include "tools/command/process/permission.h"

#include <linux/capability.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "tools/command/words.h"

enum { YAMA_NOBODY = 3 }; /* at 1 and 2, CAP_SYS_PTRACE still serves */

/* 0 if the kernel has no Yama. */
static int yama_scope(void)
{
    FILE *file = fopen("/proc/sys/kernel/yama/ptrace_scope", "re");
    if (file == NULL)
        return 0;
    int digit = getc(file);
    fclose(file);
    return digit >= '0' && digit <= '9' ? digit - '0' : 0;
}

static bool has_capability(void)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};
    return syscall(SYS_capget, &header, sets) == 0 &&
           (sets[CAP_TO_INDEX(CAP_SYS_PTRACE)].effective & CAP_TO_MASK(CAP_SYS_PTRACE)) != 0;
}

static const char *find_advice(void)
{
    int scope = yama_scope();
    if (scope >= YAMA_NOBODY)
        return formatted("Yama's kernel.yama.ptrace_scope is %d, which lets nobody trace a process "
                         "until the machine restarts",
                         scope);
    if (has_capability())
        return "this command has CAP_SYS_PTRACE, so a security module, a seccomp filter or the "
               "bounds of its user namespace forbid it";
    const char *need = scope == 0 ? "it takes the right to trace it"
                                  : formatted("Yama's kernel.yama.ptrace_scope is %d, so it takes "
                                              "CAP_SYS_PTRACE even for a process of your own",
                                              scope);
    if (geteuid() != 0 && prctl(PR_CAPBSET_READ, CAP_SYS_PTRACE) != 0)
        return formatted("%s, so try sudo", need);
    return formatted("%s, and root lacks CAP_SYS_PTRACE here: grant it, as with Docker's "
                     "--cap-add SYS_PTRACE%s",
                     need, scope == 0 ? ", or run as the process's own user" : "");
}

const char *permission_advice(void)
{
    static const char *advice;
    if (advice == NULL)
        advice = find_advice();
    return advice;
}
