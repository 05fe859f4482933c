/* The library's system calls, as the manual lists them: at start-up, while the program works, and
 * at exit. A filter passes the number of each call that traced.c makes to this process. */
#include <signal.h>
#include <sys/mman.h>
#include <sys/ptrace.h>

#include "tests/limits/cases.h"
#include "tests/support/seccomp.h"

#ifndef SYS_rseq
#define SYS_rseq SYS_set_robust_list
#endif

enum { LOADING, STARTING, WORKING, EXITING, STAGES };
enum { CLONE3 = 435, ADVICE = 1000, ADVICE_COLD = 20, ADVICE_COLLAPSE = 25, NUMBERS = 1100 };

#define CALL(name)        \
    {                     \
#name, SYS_##name \
    }

static const struct {
    const char *name;
    unsigned number;
} known[] = {
    CALL(clone),
    CALL(close),
    CALL(fcntl),
    CALL(fstat),
    CALL(getpid),
    CALL(mmap),
    CALL(mprotect),
    CALL(mremap),
    CALL(munmap),
    CALL(nanosleep),
    CALL(openat),
    CALL(prctl),
    CALL(read),
    CALL(rt_sigpending),
    CALL(rt_sigprocmask),
    CALL(write),
    {"madvise:COLD", ADVICE + ADVICE_COLD},
    {"madvise:COLLAPSE", ADVICE + ADVICE_COLLAPSE},
    {"madvise:DONTNEED", ADVICE + MADV_DONTNEED},
    {"madvise:HUGEPAGE", ADVICE + MADV_HUGEPAGE},
    {"madvise:NOHUGEPAGE", ADVICE + MADV_NOHUGEPAGE},
    {"madvise:WIPEONFORK", ADVICE + MADV_WIPEONFORK},
};

/* A "?" marks a call that depends on the machine, or on where the kernel puts a mapping. */
#define AT_START "openat read close mmap ?munmap madvise:NOHUGEPAGE madvise:WIPEONFORK "
#define AT_WORK                                                                               \
    "mmap munmap mremap madvise:DONTNEED madvise:NOHUGEPAGE ?madvise:HUGEPAGE ?madvise:COLD " \
    "?madvise:COLLAPSE "
#define FOR_A_REPORT "mmap munmap prctl getpid rt_sigprocmask rt_sigpending write "

static bool made[STAGES][NUMBERS]; /* by the main thread */
static bool made_by_others[NUMBERS];

static void become_traced(void)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_madvise, 0, 2),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[2])),
        BPF_STMT(BPF_ALU | BPF_ADD | BPF_K, ADVICE),
        BPF_STMT(BPF_ALU | BPF_OR | BPF_K, SECCOMP_RET_TRACE),
        BPF_STMT(BPF_RET | BPF_A, 0),
    };
    if (ptrace(PTRACE_TRACEME, 0, NULL, NULL) != 0)
        skip_because("this process may not be traced");
    setenv("LD_PRELOAD", LIBRARY, 1);
    dup2(open("/dev/null", O_WRONLY | O_CLOEXEC), STDERR_FILENO);
    raise(SIGSTOP);
    install_filter(rules, COUNT_OF(rules));
    execl(TRACED, TRACED, NULL);
    _exit(EXIT_FAILURE);
}

static void trace(void)
{
    pid_t child = fork();
    REQUIRE(child >= 0);
    if (child == 0)
        become_traced();
    size_t stage = LOADING;
    int status = 0;
    for (pid_t thread = 0; thread != child || WIFSTOPPED(status);) {
        REQUIRE((thread = waitpid(-1, &status, __WALL)) > 0);
        unsigned long number = 0;
        if (status >> 16 != PTRACE_EVENT_SECCOMP) {
            ptrace(PTRACE_SETOPTIONS, thread, NULL,
                   PTRACE_O_TRACESECCOMP | PTRACE_O_TRACECLONE | PTRACE_O_EXITKILL);
        } else if (ptrace(PTRACE_GETEVENTMSG, thread, NULL, &number) == 0) {
            stage += number == SYS_getppid;
            REQUIRE(stage < STAGES && number < NUMBERS);
            (thread == child ? made[stage]
                             : made_by_others)[number == CLONE3 ? SYS_clone : number] = true;
        }
        bool is_ours = WSTOPSIG(status) == SIGSTOP || WSTOPSIG(status) == SIGTRAP;
        ptrace(PTRACE_CONT, thread, NULL, (long)(is_ours ? 0 : WSTOPSIG(status)));
    }
    if (WIFEXITED(status) && WEXITSTATUS(status) == EXIT_SKIPPED)
        skip_because("the program cannot be traced here");
    REQUIRE(status == 0 && stage == EXITING);
}

/* Each name in the list is followed by a space. */
static void require_calls(const char *when, bool *calls, const char *list)
{
    /* The program's own, and those with which the C library sets a thread up. */
    static const unsigned others[] = {SYS_getppid,      SYS_clock_nanosleep, SYS_exit_group,
                                      SYS_rt_sigaction, SYS_set_robust_list, SYS_rseq};
    bool as_listed = true;
    for (size_t i = 0; i < COUNT_OF(others); i++)
        calls[others[i]] = false;
    for (size_t i = 0; i < COUNT_OF(known); i++) {
        char word[32];
        snprintf(word, sizeof word, "%s ", known[i].name);
        const char *found = strstr(list, word);
        bool optional = found != NULL && found != list && found[-1] == '?';
        if (!optional && calls[known[i].number] != (found != NULL)) {
            printf("    %s: %s is %s\n", when, known[i].name, found != NULL ? "missing" : "new");
            as_listed = false;
        }
        calls[known[i].number] = false;
    }
    for (unsigned number = 0; number < NUMBERS; number++) {
        if (calls[number]) {
            printf("    %s: %s %u is new\n", when, number < ADVICE ? "call" : "advice",
                   number % ADVICE);
            as_listed = false;
        }
    }
    REQUIRE(as_listed);
}

static void require_lists(const char *at_start, const char *at_exit, const char *in_thread)
{
    trace();
    require_calls("at start-up", made[STARTING], at_start);
    require_calls("at work", made[WORKING], AT_WORK);
    require_calls("at exit", made[EXITING], at_exit);
    require_calls("in another thread", made_by_others, in_thread);
}

static void by_default(void)
{
    require_lists(AT_START, "", "");
}

static void with_the_background_thread(void)
{
    require_lists(AT_START "rt_sigprocmask mprotect clone ?madvise:DONTNEED ", "",
                  "rt_sigprocmask prctl nanosleep ?munmap ?mmap ?madvise:DONTNEED "
                  "?madvise:NOHUGEPAGE ?madvise:COLD ?madvise:HUGEPAGE ?madvise:COLLAPSE ");
}

static void with_a_report(void)
{
    require_lists(AT_START "fstat fcntl ", FOR_A_REPORT "fstat ", "");
}

static void with_a_report_in_a_file(void)
{
    require_lists(AT_START "fstat fcntl ", FOR_A_REPORT "openat close ", "");
}

int main(int argc, char **argv)
{
    (void)argc;
    static const test_case cases[] = {
        CASE(by_default, "|NODALLOC_MEMORY_LIMIT=1G,NODALLOC_CHECK=on,NODALLOC_PURGE_DELAY=100ms"),
        CASE(with_the_background_thread, "NODALLOC_BACKGROUND_THREAD=on"),
        CASE(with_a_report, "NODALLOC_STATS=text"),
        CASE(with_a_report_in_a_file, "NODALLOC_STATS=text,NODALLOC_STATS_FILE=/dev/null"),
    };
    return run_cases(cases, COUNT_OF(cases), argv);
}
