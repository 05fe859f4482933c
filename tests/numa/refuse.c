/* numa_refuse all|mbind|kill|newer COMMAND...: runs it with policy calls refused, as containers do,
 * or killed for any call that asks about the machine, as hardened services are, or killed only for
 * set_mempolicy_home_node, as by a filter that is older than that call. */
#include "tests/support/seccomp.h"

enum { SET_MEMPOLICY_HOME_NODE = 450 };

static void kill_for(unsigned number)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    install_filter(rules, COUNT_OF(rules));
}

int main(int argc, char **argv)
{
    /* The test programs themselves need sched_getaffinity. topology_system_calls does without. */
    static const unsigned fatal[] = {SYS_mbind,  SYS_get_mempolicy, SYS_set_mempolicy,
                                     SYS_getcpu, SYS_getdents64,    SYS_uname};
    REQUIRE(argc > 2);
    if (strcmp(argv[1], "newer") == 0)
        kill_for(SET_MEMPOLICY_HOME_NODE);
    else
        refuse_system_call(SYS_mbind);
    if (strcmp(argv[1], "all") == 0) {
        refuse_system_call(SYS_get_mempolicy);
        refuse_system_call(SYS_set_mempolicy);
    }
    for (size_t i = 0; strcmp(argv[1], "kill") == 0 && i < COUNT_OF(fatal); i++)
        kill_for(fatal[i]);
    execvp(argv[2], argv + 2);
    perror(argv[2]);
    return EXIT_FAILURE;
}
