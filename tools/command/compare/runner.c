#include "tools/command/compare/runner.h"

#include <err.h>
#include <fcntl.h>
#include <math.h>
#include <paths.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum {
    SHOWN_ERROR_BYTES = 1024,
    SHOWN_ERROR_LINES = 5, /* the reason is usually among the last few */
};

#define WATCH_SECONDS 0.02 /* between calls of the watcher, at the least */
#define WATCHING_SHARE 0.1 /* of one CPU */

/* Or else the files opened later would take the place of a standard stream. */
static void fill_closed_streams(void)
{
    int fd = open(_PATH_DEVNULL, O_RDONLY);
    while (fd >= 0 && fd <= STDERR_FILENO)
        fd = open(_PATH_DEVNULL, O_RDONLY);
    if (fd >= 0)
        close(fd);
}

static int open_scratch_file(const char *folder)
{
    char *path = formatted("%s/output", folder);
    int fd = open(path, O_RDWR | O_CREAT | O_APPEND | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (fd < 0)
        err(EXIT_FAILURE, "cannot write %s", quoted(path));
    unlink(path);
    return fd;
}

void runner_start(runner *self, comparison *results)
{
    fill_closed_streams();
    *self = (runner){.results = results, .input_start = -1};
    self->deadline = self->cut_at = seconds_now() + results->budget_seconds;
    static const int awaited[] = {SIGCHLD, SIGCONT, SIGINT, SIGQUIT, SIGTERM};
    sigemptyset(&self->awaited);
    for (size_t i = 0; i < sizeof awaited / sizeof *awaited; i++)
        sigaddset(&self->awaited, awaited[i]);
    struct sigaction hangup;
    if (sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler != SIG_IGN) /* not in nohup */
        sigaddset(&self->awaited, SIGHUP);
    signal(SIGCHLD, SIG_DFL); /* ignored, it would leave no child to wait for */
    sigprocmask(SIG_BLOCK, &self->awaited, &self->original_mask);

    struct stat input;
    if (fstat(STDIN_FILENO, &input) == 0 && S_ISREG(input.st_mode))
        self->input_start = lseek(STDIN_FILENO, 0, SEEK_CUR);
    self->log = probe_log_create();
    self->errors = open_scratch_file(self->log.folder);
    self->client_output = open_scratch_file(self->log.folder);
    self->null = open(_PATH_DEVNULL, O_RDWR | O_CLOEXEC);
    if (self->null < 0)
        err(EXIT_FAILURE, "cannot open " _PATH_DEVNULL);
}

void runner_stop(runner *self)
{
    int waiting = 0;
    if (self->input_start < 0 && !isatty(STDIN_FILENO) &&
        ioctl(STDIN_FILENO, FIONREAD, &waiting) == 0 && waiting > 0)
        comparison_note(self->results, "The runs had no input, because a pipe cannot be read "
                                       "twice. Redirect standard input from a file.");
    close(self->errors);
    close(self->client_output);
    close(self->null);
    probe_log_remove(&self->log);
}

static void empty_scratch_file(const runner *self, int fd)
{
    if (ftruncate(fd, 0) != 0)
        err(EXIT_FAILURE, "cannot empty a file in %s", quoted(self->log.folder));
}

static int rewound_input(const runner *self)
{
    if (self->input_start < 0)
        return self->null;
    if (lseek(STDIN_FILENO, self->input_start, SEEK_SET) < 0)
        err(EXIT_FAILURE, "cannot read standard input again");
    return STDIN_FILENO;
}

job runner_start_program(runner *self, const contender *row)
{
    const compare_flags *given = self->results->given;
    self->suspended = self->was_cut = false;
    probe_log_clear(&self->log);
    empty_scratch_file(self, self->errors);
    empty_scratch_file(self, self->client_output);

    /* Many a server logs to standard output. */
    bool serves = given->load != NULL;
    job_plan plan = {
        .command = self->results->command,
        .input = serves ? self->null : rewound_input(self),
        .output = serves ? self->errors : self->null,
        .errors = self->errors,
        .mask = &self->original_mask,
    };
    if (given->show_output)
        plan.output = plan.errors = STDERR_FILENO;
    for (size_t i = 0; i < row->environment.count; i++) {
        const char *entry = row->environment.items[i];
        if (strncmp(entry, "LD_PRELOAD=", strlen("LD_PRELOAD=")) == 0)
            entry = formatted("LD_PRELOAD=%s:%s", self->log.probe, entry + strlen("LD_PRELOAD="));
        string_list_add(&plan.environment, entry);
    }
    job program = job_start(&plan);
    self->keeper = program.keeper;
    self->next_watch = self->watcher != NULL ? seconds_now() + WATCH_SECONDS : INFINITY;
    return program;
}

static bool reads_output_of_load(const runner *self)
{
    return self->results->given->metric != NULL || self->results->metric_end > FIRST_FURTHER;
}

job runner_start_client(runner *self, const char *script, bool is_load)
{
    const compare_flags *given = self->results->given;
    empty_scratch_file(self, self->client_output);
    char shell[] = _PATH_BSHELL;
    char flag[] = "-c";
    char preload[] = "LD_PRELOAD";
    job_plan plan = {
        .command = (char *[]){shell, flag, (char *)script, NULL},
        .environment = {.items = (char *[]){preload}, .count = 1},
        .input = is_load ? rewound_input(self) : self->null,
        .output = self->client_output,
        .errors = self->client_output,
        .mask = &self->original_mask,
    };
    if (is_load && !reads_output_of_load(self)) {
        plan.output = given->show_output ? STDERR_FILENO : self->null;
        plan.errors = given->show_output ? STDERR_FILENO : self->client_output;
    }
    return job_start(&plan);
}

/* Returns the signal if it asks us to stop, or else 0. */
static int take_signal(runner *self, double deadline)
{
    int signal_number = await_signal(&self->awaited, deadline);
    self->suspended |= signal_number == SIGCONT;
    if (signal_number == 0 || signal_number == SIGCONT || signal_number == SIGCHLD)
        return 0;
    self->results->interruption = signal_number;
    return signal_number;
}

void runner_watch(runner *self)
{
    if (self->watcher == NULL)
        return;
    clock_t before = clock();
    self->watcher(self->keeper);
    double cost = (double)(clock() - before) / CLOCKS_PER_SEC;
    self->next_watch = seconds_now() + fmax(WATCH_SECONDS, cost / WATCHING_SHARE);
}

bool runner_wait(runner *self, double deadline)
{
    if (seconds_now() >= self->next_watch)
        runner_watch(self);
    if (!runner_must_stop(self))
        take_signal(self, fmin(fmin(deadline, self->cut_at), self->next_watch));
    self->was_cut |= seconds_now() >= self->cut_at;
    return !runner_must_stop(self) && seconds_now() < deadline;
}

job_record runner_end_job(runner *self, const job *running, int signal_number, double grace_seconds)
{
    job_ask_to_stop(running, signal_number, grace_seconds);
    while (!job_has_ended(running))
        if (take_signal(self, INFINITY) != 0)
            job_ask_to_stop(running, SIGTERM, 0);
    job_record record = job_finish(running);
    if (record.survived)
        comparison_note(self->results, "A run left a process of another user, which could not be "
                                       "stopped.");
    return record;
}

void runner_end_by(int signal_number)
{
    sigset_t only;
    sigemptyset(&only);
    sigaddset(&only, signal_number);
    fflush(stdout);
    signal(signal_number, SIG_DFL);
    raise(signal_number);
    sigprocmask(SIG_UNBLOCK, &only, NULL);
}

void runner_pass_on_output(const runner *self)
{
    const compare_flags *given = self->results->given;
    char piece[BUFSIZ];
    for (off_t offset = 0; given->show_output && reads_output_of_load(self);) {
        ssize_t length = pread(self->client_output, piece, sizeof piece, offset);
        if (length <= 0)
            break;
        fwrite(piece, 1, (size_t)length, stderr);
        offset += length;
    }
}

static void show_end_of(int fd, const char *speaker)
{
    char tail[SHOWN_ERROR_BYTES + 1] = "";
    off_t size = lseek(fd, 0, SEEK_END);
    off_t start = size > SHOWN_ERROR_BYTES ? size - SHOWN_ERROR_BYTES : 0;
    if (pread(fd, tail, SHOWN_ERROR_BYTES, start) <= 0)
        return;
    string_list lines = {0};
    char *rest = NULL;
    for (char *line = strtok_r(tail, "\r\n", &rest); line; line = strtok_r(NULL, "\r\n", &rest))
        string_list_add(&lines, line);
    for (size_t i = 0; i < lines.count; i++)
        if (lines.count - i <= SHOWN_ERROR_LINES)
            fprintf(stderr, "  %s| %s\n", speaker, printable(lines.items[i]));
}

void runner_show_errors(const runner *self)
{
    show_end_of(self->errors, self->results->given->load != NULL ? "server " : "");
    show_end_of(self->client_output, "client ");
}
