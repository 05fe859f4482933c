#include "tools/command/compare/turn.h"

#include <err.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "tools/command/compare/rows.h"

enum { USUAL_WIDTH = 80 };

/* Replaces the line of progress. An empty one clears it. */
static void show_progress(const comparison *self, const char *line)
{
    struct winsize window = {0};
    if (self->given->show_output || ioctl(STDERR_FILENO, TIOCGWINSZ, &window) != 0)
        return;
    int width = (window.ws_col > 0 ? window.ws_col : USUAL_WIDTH) - 1;
    fprintf(stderr, "\r%-*.*s\r", width, width, line);
}

/* A run during which this command was suspended is made again. */
static trial run_once(runner *runs, const contender *row)
{
    trial result;
    do
        result = runs->results->given->load != NULL ? trial_of_server(runs, row)
                                                    : trial_of_program(runs, row);
    while (runs->suspended && (result.failure == NULL || result.timed_out) &&
           !runner_must_stop(runs));
    return result;
}

trial turn_take(runner *runs, contender *row, stage part, const char *label)
{
    comparison *self = runs->results;
    const trial given_up = {.failure = "given up"};
    if (self->interruption != 0 || self->out_of_time)
        return given_up;
    char line[2 * USUAL_WIDTH];
    snprintf(line, sizeof line, "%s: %s", label, printable(row->name));
    double left = runs->deadline - seconds_now();
    show_progress(self, isinf(left) ? line : formatted("%.0f s left, %s", left, line));
    trial result = run_once(runs, row);
    show_progress(self, "");
    self->out_of_time = runs->was_cut && runs->cut_at >= runs->deadline;
    if (runner_must_stop(runs))
        return given_up;

    if (result.failure != NULL) {
        warnx("%s failed: %s", line, result.failure);
        if (row->failures++ == 0) {
            row->failure = result.failure;
            runner_show_errors(runs);
        }
    } else if (part != WARM_UP) {
        for (metric each = 0; each < METRIC_COUNT; each++)
            if (!isnan(result.figures[each]))
                sample_add(&row->samples[part][each], result.figures[each]);
    }
    rows_share_figures(self);
    return result;
}
