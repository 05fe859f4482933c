#include "tools/command/compare/comparison.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define DEFAULT_IDLE_SECONDS 1.0 /* shows what is given back promptly, and keeps a sweep short */
#define DEFAULT_BUDGET_SECONDS 300.0 /* about a hundred runs of a small server */

/* A bare number is seconds, as it is for timeout(1) and sleep(1). */
static double seconds_of_flag(const char *flag, const char *value, bool may_be_zero)
{
    uint64_t milliseconds = 0;
    if (!option_parse_duration(value, "s", &milliseconds) || (milliseconds == 0 && !may_be_zero))
        usage_error("--%s %s is not valid: expected a duration%s such as 500ms, 30s or 2min", flag,
                    quoted(value), may_be_zero ? "" : " above zero,");
    return (double)milliseconds / 1000;
}

static size_t parse_runs(const char *value)
{
    char *end = NULL;
    long runs = strtol(value, &end, 10);
    if (*end != '\0' || runs < 1 || runs > MOST_RUNS)
        usage_error("--runs %s is not valid: expected auto, or a count from 1 to %d", quoted(value),
                    MOST_RUNS);
    return (size_t)runs;
}

static void plan_runs(comparison *self, bool tunes)
{
    const compare_flags *given = self->given;
    self->runs_until_clear =
        given->runs != NULL ? strcasecmp(given->runs, "auto") == 0 : tunes || given->time != NULL;
    if (!self->runs_until_clear) {
        size_t runs = given->runs != NULL ? parse_runs(given->runs) : USUAL_RUNS;
        self->runs[FIRST_RUNS] = runs;
        self->runs[FRESH_RUNS] = runs > USUAL_RUNS ? runs : USUAL_RUNS;
    }
    if (self->runs_until_clear || tunes)
        self->budget_seconds = given->time != NULL ? seconds_of_flag("time", given->time, false)
                                                   : DEFAULT_BUDGET_SECONDS;
    else if (given->time != NULL)
        usage_error("--time is for --runs auto; --timeout limits a single run");
    if (given->timeout != NULL)
        self->timeout_seconds = seconds_of_flag("timeout", given->timeout, false);
}

static void plan_figure(load_figure *figure, const char *flag, const char *name, const char *source)
{
    figure->name = name;
    figure->source = source;
    const char *fault = load_metric_compile(&figure->pattern, flag, source);
    if (fault != NULL)
        usage_error("%s %s is not valid: %s", flag, quoted(source), fault);
}

static void plan_further(comparison *self, const char *value)
{
    size_t length = strcspn(value, "=");
    const char *name = formatted("%.*s", (int)length, value);
    if (length == 0 || value[length] != '=' || strpbrk(name, "[\\") != NULL)
        usage_error("--also %s is not valid: expected NAME=PATTERN, as in p99='99%% +([0-9.]+)'",
                    quoted(value));
    if (self->metric_end == METRIC_COUNT)
        usage_error("--also is given more than %d times", MOST_FURTHER);
    for (metric each = FIRST_FURTHER; each < self->metric_end; each++)
        if (strcmp(self->load_figures[each].name, name) == 0)
            usage_error("--also names %s twice", quoted(name));
    plan_figure(&self->load_figures[self->metric_end++], formatted("--also %s", printable(name)),
                name, value + length + 1);
}

static void check_script(const char *flag, const char *script)
{
    if (script != NULL && script[strspn(script, " \t\r\n")] == '\0')
        usage_error("--%s needs a command", flag);
}

static void plan_load(comparison *self)
{
    const compare_flags *given = self->given;
    check_script("load", given->load);
    check_script("ready", given->ready);
    if (given->load == NULL && (given->ready != NULL || given->metric != NULL ||
                                given->further.count > 0 || given->idle != NULL))
        usage_error("--ready, --metric, --also and --idle are for a server, and need --load");
    if (given->metric == NULL && given->lower_is_better)
        usage_error("--lower-is-better needs --metric");

    if (given->idle != NULL)
        self->idle_seconds = seconds_of_flag("idle", given->idle, true);
    if (given->metric != NULL) {
        plan_figure(&self->load_figures[LOAD_METRIC], "--metric", "metric", given->metric);
        self->judged = LOAD_METRIC;
        self->higher_is_better = !given->lower_is_better;
    }
    for (size_t i = 0; i < given->further.count; i++)
        plan_further(self, given->further.items[i]);
}

comparison comparison_plan(const arguments *given)
{
    comparison self = {
        .given = &given->compare,
        .command = given->command,
        .divisor = given->action == TUNE ? ROW_NODALLOC : ROW_BASELINE,
        .judged = WALL_TIME,
        .metric_end = FIRST_FURTHER,
        .budget_seconds = INFINITY,
        .timeout_seconds = INFINITY,
        .idle_seconds = DEFAULT_IDLE_SECONDS,
    };
    plan_runs(&self, given->action == TUNE);
    plan_load(&self);
    return self;
}

void comparison_note(comparison *self, const char *note)
{
    for (size_t i = 0; i < self->notes.count; i++)
        if (strcmp(self->notes.items[i], note) == 0)
            return;
    string_list_add(&self->notes, note);
}
