/* The results of `compare` and `tune`, for programs and spreadsheets. Both formats use the same
 * names. */
#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "src/text/json.h"
#include "tools/command/compare/results.h"

enum { JSON_FORMAT = 1 };

static const char *const metric_keys[FIRST_FURTHER] = {
    [WALL_TIME] = "wall_seconds",  [CPU_TIME] = "cpu_seconds",   [PEAK_MEMORY] = "peak_bytes",
    [PAGE_FAULTS] = "page_faults", [IDLE_MEMORY] = "idle_bytes", [LOAD_METRIC] = "metric",
};

static const char *const outcome_keys[] = {
    [NO_RESULT] = "none",       [UNDECIDED] = "undecided",  [SYSTEM_WINS] = "system",
    [DEFAULT_WINS] = "default", [SETTING_WINS] = "setting", [PEER_WINS] = "peer",
};

typedef enum { MEAN, DEVIATION, RATIO, WITHIN_NOISE, RATIO_LOW, RATIO_HIGH, FIELD_COUNT } field;

static const char *const field_keys[FIELD_COUNT] = {"mean",         "stddev",    "ratio",
                                                    "within_noise", "ratio_low", "ratio_high"};

static const char *number(double figure, const char *unknown)
{
    if (!isfinite(figure))
        return unknown;
    /* To a millionth, but a load's own metric may be smaller than that. */
    return fabs(figure) < 1e-3 ? formatted("%.6g", figure)
                               : formatted("%.12g", round(figure * 1e6) / 1e6);
}

static const char *field_value(const comparison *self, const contender *row, stage part,
                               metric kind, field which, const char *unknown)
{
    const sample *own = &row->samples[part][kind];
    const contender *divisor = &self->rows[self->divisor];
    const sample *other = &divisor->samples[part][kind];
    bool is_divisor = row_measured(row) == row_measured(divisor);
    double ratio = sample_ratio(own, other);
    interval range =
        is_divisor ? (interval){ratio, ratio} : sample_ratio_interval(own, other, USUAL_RISK);
    switch (which) {
    case MEAN:
        return number(sample_mean(own), unknown);
    case DEVIATION:
        return number(sample_deviation(own), unknown);
    case RATIO:
        return number(ratio, unknown);
    case RATIO_LOW:
        return number(range.low, unknown);
    case RATIO_HIGH:
        return number(range.high, unknown);
    default:
        if (row == divisor || own->count == 0 || other->count == 0)
            return unknown;
        return samples_differ(own, other) ? "false" : "true";
    }
}

static void write_string_or_null(json_writer *json, const char *key, const char *value)
{
    if (value != NULL)
        json_string(json, key, value);
    else
        json_literal(json, key, "null");
}

static void write_list(json_writer *json, const char *key, const string_list *list)
{
    json_begin_array(json, key);
    for (size_t i = 0; i < list->count; i++)
        json_string(json, NULL, list->items[i]);
    json_end_array(json);
}

static void write_figure(json_writer *json, const comparison *self, const contender *row,
                         stage part, metric kind)
{
    const sample *own = &row->samples[part][kind];
    json_begin_object(json,
                      kind < FIRST_FURTHER ? metric_keys[kind] : self->load_figures[kind].name);
    for (field which = 0; which < FIELD_COUNT; which++)
        json_literal(json, field_keys[which], field_value(self, row, part, kind, which, "null"));
    json_begin_array(json, "values");
    for (size_t i = 0; i < own->count; i++)
        json_literal(json, NULL, number(own->values[i], "null"));
    json_end_array(json);
    json_end_object(json);
}

static void write_figures(json_writer *json, const comparison *self, const contender *row,
                          stage part)
{
    for (metric kind = 0; kind < FIRST_FURTHER; kind++)
        write_figure(json, self, row, part, kind);
    json_begin_object(json, "also");
    for (metric kind = FIRST_FURTHER; kind < self->metric_end; kind++)
        write_figure(json, self, row, part, kind);
    json_end_object(json);
}

static const char *name_of_original(const contender *row)
{
    return row->same_as != NULL ? row_measured(row)->name : NULL;
}

static const char *name_of_against(const comparison *self)
{
    return self->has_against ? self->rows[self->reference].name : NULL;
}

static void write_row(json_writer *json, const comparison *self, const contender *row)
{
    json_begin_object(json, NULL);
    json_string(json, "name", row->name);
    write_string_or_null(json, "library", row->library);
    json_begin_object(json, "set");
    for (option_id id = 0; id < OPTION_COUNT; id++)
        if (row->swept[id] != NULL)
            json_string(json, option_table[id].name, row->swept[id]);
    json_end_object(json);
    write_list(json, "with_env", &row->variables);
    write_string_or_null(json, "same_as", name_of_original(row));
    json_unsigned(json, "runs", row->samples[FIRST_RUNS][WALL_TIME].count);
    json_unsigned(json, "failures", row->failures);
    write_string_or_null(json, "failure", row->failure);
    write_figures(json, self, row, FIRST_RUNS);
    if (row->samples[FRESH_RUNS][WALL_TIME].count == 0) {
        json_literal(json, "fresh", "null");
    } else {
        json_begin_object(json, "fresh");
        json_unsigned(json, "runs", row->samples[FRESH_RUNS][WALL_TIME].count);
        write_figures(json, self, row, FRESH_RUNS);
        json_end_object(json);
    }
    json_end_object(json);
}

static void write_best(json_writer *json, const contender *best)
{
    if (best == NULL) {
        json_literal(json, "best", "null");
        return;
    }
    json_begin_object(json, "best");
    json_string(json, "name", best->name);
    write_list(json, "environment", best->library != NULL ? &best->environment : &best->variables);
    json_end_object(json);
}

static void write_verdict(json_writer *json, const comparison *self, const verdict *found,
                          const char *summary)
{
    json_begin_object(json, "verdict");
    json_string(json, "outcome", outcome_keys[found->outcome]);
    bool by_both = self->judged == PEAK_MEMORY && self->given->load != NULL;
    json_string(json, "judged_by", by_both ? "peak_and_idle_bytes" : metric_keys[self->judged]);
    json_bool(json, "higher_is_better", self->higher_is_better);
    json_string(json, "summary", summary);
    json_literal(json, "runs_needed",
                 found->runs_needed > 0 ? formatted("%zu", found->runs_needed) : "null");
    json_end_object(json);
}

static void print_json(const comparison *self, const verdict *found, const char *summary)
{
    text out = begin_output();
    json_writer json = json_to(&out);
    json_begin_object(&json, NULL);
    json_unsigned(&json, "format", JSON_FORMAT);
    json_string(&json, "version", NODALLOC_VERSION);
    json_begin_array(&json, "command");
    for (char *const *word = self->command; *word != NULL; word++)
        json_string(&json, NULL, *word);
    json_end_array(&json);
    json_unsigned(&json, "runs", self->runs[FIRST_RUNS]);
    json_bool(&json, "interrupted", self->interruption != 0);
    json_bool(&json, "out_of_time", self->out_of_time);
    write_string_or_null(&json, "against", name_of_against(self));
    json_begin_array(&json, "results");
    for (size_t i = 0; i < self->row_count; i++)
        write_row(&json, self, &self->rows[i]);
    json_end_array(&json);
    write_best(&json, found->best);
    write_list(&json, "notes", &self->notes);
    write_verdict(&json, self, found, summary);
    write_string_or_null(&json, "load", self->given->load);
    write_string_or_null(&json, "ready", self->given->ready);
    write_string_or_null(&json, "metric_pattern", self->given->metric);
    json_begin_object(&json, "also_patterns");
    for (metric kind = FIRST_FURTHER; kind < self->metric_end; kind++)
        json_string(&json, self->load_figures[kind].name, self->load_figures[kind].source);
    json_end_object(&json);
    json_end_object(&json);
    end_output(&out);
}

/* Quotes do not stop a spreadsheet from reading a formula, a number or a date. An apostrophe does.
 */
static void print_text_field(const char *separator, const char *string)
{
    fputs(separator, stdout);
    if (string != NULL) {
        unsigned char first = (unsigned char)string[0];
        bool at_risk = isdigit(first) || isspace(first) || strspn(string, "=+-@") > 0;
        fputs(at_risk ? "\"'" : "\"", stdout);
        for (; *string != '\0'; string++) {
            if (*string == '"')
                putchar('"');
            putchar(*string);
        }
        putchar('"');
    }
}

typedef struct {
    metric first, end;
    field first_field, end_field;
} column_block;

/* With no row, their headings. */
static void print_figures(const comparison *self, const contender *row, column_block block)
{
    for (metric kind = block.first; kind < block.end; kind++) {
        for (field which = block.first_field; which < block.end_field; which++) {
            if (row != NULL)
                printf(",%s", field_value(self, row, FIRST_RUNS, kind, which, ""));
            else if (kind < FIRST_FURTHER)
                printf(",%s_%s", metric_keys[kind], field_keys[which]);
            else
                print_text_field(
                    ",", formatted("also_%s_%s", self->load_figures[kind].name, field_keys[which]));
        }
    }
}

/* The columns up to `outcome` are released, and keep their places. */
static void print_csv(const comparison *self, const verdict *found)
{
    const column_block of_program = {WALL_TIME, IDLE_MEMORY, MEAN, RATIO_LOW};
    const column_block of_server = {IDLE_MEMORY, FIRST_FURTHER, MEAN, RATIO_LOW};
    const column_block intervals = {WALL_TIME, FIRST_FURTHER, RATIO_LOW, FIELD_COUNT};
    const column_block further = {FIRST_FURTHER, self->metric_end, MEAN, FIELD_COUNT};
    fputs("name,library,best,runs,failures,failure", stdout);
    print_figures(self, NULL, of_program);
    fputs(",command", stdout);
    print_figures(self, NULL, of_server);
    fputs(",load,outcome,against,same_as", stdout);
    print_figures(self, NULL, intervals);
    print_figures(self, NULL, further);
    putchar('\n');

    for (const contender *row = self->rows; row < self->rows + self->row_count; row++) {
        print_text_field("", row->name);
        print_text_field(",", row->library);
        printf(",%s,%zu,%zu", row == found->best ? "true" : "false",
               row->samples[FIRST_RUNS][WALL_TIME].count, row->failures);
        print_text_field(",", row->failure);
        print_figures(self, row, of_program);
        print_text_field(",", shell_line(self->command));
        print_figures(self, row, of_server);
        print_text_field(",", self->given->load);
        printf(",%s", outcome_keys[found->outcome]);
        print_text_field(",", name_of_against(self));
        print_text_field(",", name_of_original(row));
        print_figures(self, row, intervals);
        print_figures(self, row, further);
        putchar('\n');
    }
}

void results_print_data(const comparison *self, const verdict *found, const char *summary,
                        output_format format)
{
    if (format == FORMAT_JSON)
        print_json(self, found, summary);
    else
        print_csv(self, found);
}
