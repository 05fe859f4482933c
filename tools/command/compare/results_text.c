/* The results of `compare`, for people. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "tools/command/compare/phrases.h"
#include "tools/command/compare/results.h"
#include "tools/command/compare/rows.h"

enum { LEAST_NAME_WIDTH = 10, CELL_WIDTH = 34, LINE_WIDTH = 80 };

/* With no row, its heading. */
static const char *cell(const comparison *self, const contender *row, metric kind)
{
    if (row == NULL)
        return formatted(" %11s  +/- ratio interval", metric_name(self, kind));
    const sample *own = &row->samples[FIRST_RUNS][kind];
    if (own->count == 0) {
        bool ran = row->samples[FIRST_RUNS][WALL_TIME].count > 0;
        return formatted(" %11s", ran ? "-" : row->failures > 0 ? "failed" : "not run");
    }
    const contender *divisor = &self->rows[self->divisor];
    const sample *other = &divisor->samples[FIRST_RUNS][kind];
    double spread = 100 * sample_deviation(own) / sample_mean(own);
    const char *figures =
        formatted(" %11s %4s %5s", phrase_of_figure(self, kind, sample_mean(own)),
                  isnan(spread) ? "-" : formatted("%.0f%%", spread), phrase_of_ratio(own, other));
    if (row_measured(row) == row_measured(divisor) || isnan(sample_ratio(own, other)))
        return figures;
    return formatted("%s%c%s", figures, samples_differ(own, other) ? ' ' : '~',
                     phrase_of_interval(own, other));
}

/* `right` is METRIC_COUNT for a table of one metric. */
static void print_line(const comparison *self, const contender *row, int width, metric left,
                       metric right)
{
    printf("%-*s", width, row != NULL ? row_short_name(self, row) : "");
    if (right == METRIC_COUNT)
        puts(cell(self, row, left));
    else
        printf("%-*s%s\n", CELL_WIDTH, cell(self, row, left), cell(self, row, right));
}

/* Two metrics stand side by side, if the names leave room. */
static void print_tables(const comparison *self)
{
    static const metric of_program[] = {WALL_TIME, CPU_TIME, PEAK_MEMORY, IDLE_MEMORY, PAGE_FAULTS};
    metric shown[METRIC_COUNT];
    size_t count = 0;
    for (metric kind = 0; kind < self->metric_end; kind++) {
        shown[count] = kind < LOAD_METRIC ? of_program[kind] : kind;
        count += metric_applies(self, shown[count]);
    }
    int width = LEAST_NAME_WIDTH;
    for (size_t i = 0; i < self->row_count; i++) {
        int length = (int)strlen(row_short_name(self, &self->rows[i]));
        width = length > width ? length : width;
    }
    size_t columns = width + 2 * CELL_WIDTH - 1 <= LINE_WIDTH ? 2 : 1;
    for (size_t i = 0; i < count; i += columns) {
        metric right = columns == 2 && i + 1 < count ? shown[i + 1] : METRIC_COUNT;
        putchar('\n');
        print_line(self, NULL, width, shown[i], right);
        for (size_t k = 0; k < self->row_count; k++)
            print_line(self, &self->rows[k], width, shown[i], right);
    }
}

static void print_caveats_of(const comparison *self, const contender *row)
{
    const char *name = printable(row->name);
    size_t measured = row->samples[FIRST_RUNS][WALL_TIME].count;
    if (row->variables.count > 0 && strstr(row->name, row->variables.items[0]) == NULL)
        printf("%s has %s.\n", name, printable(string_list_join(&row->variables, " ")));
    if (row->same_as != NULL)
        printf("%s is the same as %s, and shares its runs.\n", name,
               printable(row_measured(row)->name));
    else if (row->failures > 0)
        printf("%s: %zu measured, %zu failed and left out (%s).\n", name, measured, row->failures,
               row->failure);
    else if (measured < self->runs[FIRST_RUNS])
        printf("%s: %zu measured.\n", name, measured);
}

static void print_caveats(const comparison *self)
{
    for (size_t i = 0; i < self->row_count; i++)
        print_caveats_of(self, &self->rows[i]);
    string_list held = row_options(&self->rows[ROW_NODALLOC]);
    for (size_t i = 0; i < held.count; i++)
        printf("Every row of nodalloc has %s, as you set it.\n", printable(held.items[i]));
    for (size_t i = 0; i < self->notes.count; i++)
        print_wrapped(self->notes.items[i], 0);
}

static void print_against(const comparison *self, const verdict *found, const contender *rival)
{
    const sample *own = found->subject->samples[found->basis];
    const sample *other = rival->samples[found->basis];
    if (row_measured(rival) == row_measured(found->subject) || other[WALL_TIME].count == 0)
        return;
    printf("  against %s: ",
           rival == &self->rows[ROW_NODALLOC] ? "the default" : row_short_name(self, rival));
    if (own[WALL_TIME].count < 2 || other[WALL_TIME].count < 2) {
        puts("one run cannot tell a difference from the noise");
        return;
    }
    printf("%s, %s", phrase_of_difference(self, own, other, self->judged),
           phrase_of_difference(self, own, other, PEAK_MEMORY));
    if (self->given->load != NULL)
        printf(",\n    %s, %s", phrase_of_difference(self, own, other, CPU_TIME),
               phrase_of_difference(self, own, other, IDLE_MEMORY));
    for (metric kind = FIRST_FURTHER; kind < self->metric_end; kind++)
        if (own[kind].count > 1 && other[kind].count > 1)
            printf(",\n    %s", phrase_of_difference(self, own, other, kind));
    putchar('\n');
}

static void print_verdict(const comparison *self, const verdict *found)
{
    const contender *reference = &self->rows[self->reference];
    if (found->subject != NULL) {
        printf("\n%s%s\n", printable(found->subject->name),
               found->basis == FRESH_RUNS ? formatted(", in %zu fresh runs", self->runs[FRESH_RUNS])
                                          : "");
        print_against(self, found, reference);
        for (const contender *row = self->rows; row < self->rows + self->first_swept; row++)
            if (row->same_as == NULL && row != row_measured(reference))
                print_against(self, found, row);
    }
    putchar('\n');
    print_wrapped(results_summary(self, found), 0);

    const contender *best = found->best;
    if (best == NULL || row_measured(best) == row_measured(reference))
        return;
    const string_list *lines = best->library != NULL ? &best->environment : &best->variables;
    if (lines->count > 0)
        printf("\nTo use %s, set its environment:\n", printable(best->name));
    for (size_t i = 0; i < lines->count; i++)
        puts(phrase_of_assignment(lines->items[i]));
}

void results_print_text(const comparison *self, const verdict *found)
{
    size_t runs = self->runs[FIRST_RUNS];
    puts(printable(shell_line(self->command)));
    if (self->given->load != NULL)
        printf("Load: %s\n", printable(self->given->load));
    printf("%zu %s each, after a warm-up.\n", runs, runs == 1 ? "run" : "runs");
    print_tables(self);
    putchar('\n');
    print_wrapped(
        formatted("Figures are means, +/- their standard deviation. Ratios are to %s, with their "
                  "95%% confidence interval. Lower is better, and ~ marks a difference that is "
                  "within the noise.",
                  self->divisor == ROW_BASELINE ? "the baseline"
                                                : printable(self->rows[self->divisor].name)),
        0);
    if (self->higher_is_better)
        puts("For the metric, higher is better. If it is a latency, give --lower-is-better.");
    print_caveats(self);
    print_verdict(self, found);
}
