#include "tests/limits/cases.h"

#include <inttypes.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>

enum { AT_ONCE = 10, CASE_SECONDS = 100, TEXT_BYTES = 256 };

typedef struct {
    pid_t process; /* 0 if the slot is vacant */
    int output;
    char title[TEXT_BYTES];
} running_case;

static running_case running[AT_ONCE];
static unsigned started, failed, skipped;

void require_at_most(uint64_t value, uint64_t bound, const char *file, int line, const char *text)
{
    if (value <= bound)
        return;
    fprintf(stderr, "%" PRIu64 " is more than %" PRIu64 "\n", value, bound);
    requirement_failed(file, line, text);
}

static void show_output(int output)
{
    char text[TEXT_BYTES];
    lseek(output, 0, SEEK_SET);
    for (ssize_t length = 0; (length = read(output, text, sizeof text)) > 0;)
        fwrite(text, 1, (size_t)length, stdout);
    close(output);
}

/* Returns the slot that came free, or NULL if nothing was running. */
static running_case *finish_one(void)
{
    int status = 0;
    pid_t process = wait(&status);
    if (process < 0)
        return NULL;
    running_case *slot = running;
    while (slot->process != process)
        slot++;
    bool skip = WIFEXITED(status) && WEXITSTATUS(status) == EXIT_SKIPPED;
    skipped += skip;
    failed += status != 0 && !skip;
    printf("%s %s\n", status == 0 ? "ok" : skip ? "skipped" : "FAILED", slot->title);
    show_output(slot->output);
    if (WIFSIGNALED(status))
        printf("%s\n", strsignal(WTERMSIG(status)));
    fflush(stdout);
    slot->process = 0;
    return slot;
}

static running_case *vacant_slot(void)
{
    for (running_case *slot = running; slot < running + AT_ONCE; slot++) {
        if (slot->process == 0)
            return slot;
    }
    return finish_one();
}

static void start_case(const char *program, const char *name, char *environment, const char *title)
{
    running_case *slot = vacant_slot();
    snprintf(slot->title, sizeof slot->title, "%s", title);
    slot->output = memfd_create("output", MFD_CLOEXEC);
    slot->process = fork();
    REQUIRE(slot->output >= 0 && slot->process >= 0);
    started++;
    if (slot->process != 0)
        return;
    dup2(slot->output, STDOUT_FILENO);
    dup2(slot->output, STDERR_FILENO);
    while (environment != NULL && *environment != '\0')
        putenv(strsep(&environment, ","));
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    alarm(CASE_SECONDS);
    execl("/proc/self/exe", program, "--here", name, NULL);
    REQUIRE(!"the program can be run again");
}

static void start_alternatives(const test_case *each, const char *program, const char *filter)
{
    for (const char *rest = each->environments;; rest++) {
        int length = (int)strcspn(rest, "|");
        char environment[TEXT_BYTES];
        char title[TEXT_BYTES];
        snprintf(environment, sizeof environment, "%.*s", length, rest);
        snprintf(title, sizeof title, "%s %.*s", each->name, length, rest);
        if (strstr(title, filter) != NULL)
            start_case(program, each->name, environment, title);
        rest += length;
        if (*rest == '\0')
            return;
    }
}

int run_cases(const test_case *cases, size_t count, char **argv)
{
    const char *filter = argv[1] != NULL ? argv[1] : "";
    if (strcmp(filter, "--here") == 0) {
        setvbuf(stdout, NULL, _IONBF, 0);
        for (size_t i = 0; i < count && argv[2] != NULL; i++) {
            if (strcmp(cases[i].name, argv[2]) == 0) {
                cases[i].run();
                return EXIT_SUCCESS;
            }
        }
        return EXIT_FAILURE;
    }
    for (size_t i = 0; i < count; i++)
        start_alternatives(&cases[i], argv[0], filter);
    while (finish_one() != NULL) {
    }
    printf("%u cases, %u failed, %u skipped\n", started, failed, skipped);
    if (failed != 0 || started == 0)
        return EXIT_FAILURE;
    return skipped != 0 ? EXIT_SKIPPED : EXIT_SUCCESS;
}
