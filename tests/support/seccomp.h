/* Filters on system calls. Each holds for good, in later threads and across exec. */
#pragma once

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "tests/support/support.h"

static inline void install_filter(struct sock_filter *rules, unsigned short count)
{
    struct sock_fprog filter = {count, rules};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1UL, 0UL, 0UL, 0UL) != 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) != 0)
        skip_because("this kernel takes no seccomp filter");
}

static inline void filter_system_call(unsigned number, unsigned action)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, action),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    install_filter(rules, COUNT_OF(rules));
}

/* Makes the call fail with EPERM, as a container's filter does. */
static inline void refuse_system_call(unsigned number)
{
    filter_system_call(number, SECCOMP_RET_ERRNO | EPERM);
}
