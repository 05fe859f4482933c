/* nodalloc compare: the order of the runs, and what becomes of each. */
#include <err.h>
#include <fcntl.h>
#include <paths.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "tools/command/commands.h"
#include "tools/command/compare/trial.h"
#include "tools/command/program.h"

enum { WARM_UP = 0, USUAL_WIDTH = 80 };

/* Replaces the line of progress. An empty one clears it. */
static void show_progress(const comparison *self, const char *line)
{
    struct winsize window = {0};
    if (self->given->show_output || ioctl(STDERR_FILENO, TIOCGWINSZ, &window) != 0)
        return;
    int width = (window.ws_col > 0 ? window.ws_col : USUAL_WIDTH) - 1;
    fprintf(stderr, "\r%-*.*s\r", width, width, line);
}

static const char *round_name(const comparison *self, size_t round)
{
    return round == WARM_UP ? "warm-up" : formatted("run %zu of %zu", round, self->given->runs);
}

static void take_turn(runner *runs, contender *row, size_t round)
{
    comparison *self = runs->results;
    char line[2 * USUAL_WIDTH];
    snprintf(line, sizeof line, "%s: %s", round_name(self, round), printable(row->name));
    show_progress(self, line);
    trial result = runner_run(runs, row);
    while (result.suspended && result.failure == NULL && self->interruption == 0)
        result = runner_run(runs, row);
    show_progress(self, "");
    if (self->interruption != 0)
        return;

    if (result.failure != NULL) {
        warnx("%s failed: %s", line, result.failure);
        if (row->failures++ == 0) {
            row->failure = result.failure;
            runner_show_errors(runs);
        }
    } else if (round != WARM_UP) {
        for (metric each = 0; each < METRIC_COUNT; each++)
            row->samples[each].values[row->samples[each].count++] = result.figures[each];
    }
}

static size_t rows_with_failures(const comparison *self)
{
    size_t count = 0;
    for (size_t i = 0; i < self->row_count; i++)
        count += self->rows[i].failures > 0;
    return count;
}

/* Each round starts one row further on, so that no row always goes first. */
static void measure(comparison *self)
{
    runner runs;
    runner_start(&runs, self);
    for (size_t round = WARM_UP; round <= self->given->runs; round++) {
        for (size_t turn = 0; turn < self->row_count && self->interruption == 0; turn++)
            take_turn(&runs, &self->rows[(round + turn) % self->row_count], round);
        if (round == WARM_UP && rows_with_failures(self) == self->row_count) {
            comparison_note(self, "Every warm-up failed, so nothing was measured.");
            break;
        }
    }
    runner_stop(&runs);
    if (self->interruption != 0)
        comparison_note(self, "Interrupted: these are the runs that had finished.");
}

/* Or else the files opened later would take the place of a standard stream. */
static void fill_closed_streams(void)
{
    int fd = open(_PATH_DEVNULL, O_RDONLY);
    while (fd >= 0 && fd <= STDERR_FILENO)
        fd = open(_PATH_DEVNULL, O_RDONLY);
    if (fd >= 0)
        close(fd);
}

/* By the signal itself, so that a shell loop around this command stops too. */
static void end_by(int signal_number)
{
    sigset_t only;
    sigemptyset(&only);
    sigaddset(&only, signal_number);
    fflush(stdout);
    signal(signal_number, SIG_DFL);
    raise(signal_number);
    sigprocmask(SIG_UNBLOCK, &only, NULL);
}

int compare_command(const arguments *given)
{
    fill_closed_streams();
    comparison self = comparison_plan(given);
    program_warn_of_obstacle(program_find(given->command[0]));
    measure(&self);

    if (given->format == FORMAT_JSON)
        results_print_json(&self);
    else if (given->format == FORMAT_CSV)
        results_print_csv(&self);
    else
        results_print_text(&self);
    for (size_t i = 0; given->format != FORMAT_TEXT && i < self.notes.count; i++)
        warnx("%s", self.notes.items[i]);

    if (self.interruption != 0)
        end_by(self.interruption);
    return self.interruption == 0 && rows_with_failures(&self) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
