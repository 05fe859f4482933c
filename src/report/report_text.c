/* The report for people. */
#include <string.h>

#include "src/report/report_format.h"
#include "src/report/stats_aside.h"

enum {
    MOST_ROWS = 5,       /* of arenas and of classes, so that the report fits 24 lines */
    CELL_BYTES = 32,     /* any 64-bit number with its unit */
    CPU_LIST_WIDTH = 16, /* what 80 columns leave */
};

/* The column at which each field ends. */
enum { FIRST_FIGURE = 36, SECOND_FIGURE = 48, THIRD_FIGURE = 60, FOURTH_FIGURE = 80 };

/* The busiest rows offered so far, busiest first. */
typedef struct {
    uint32_t count;
    uint32_t index[MOST_ROWS];
    uint64_t work[MOST_ROWS];
} ranking;

static void ranking_offer(ranking *self, uint32_t index, uint64_t work)
{
    if (self->count < MOST_ROWS)
        self->count++;
    else if (work <= self->work[MOST_ROWS - 1])
        return;
    uint32_t place = self->count - 1;
    for (; place > 0 && self->work[place - 1] < work; place--) {
        self->index[place] = self->index[place - 1];
        self->work[place] = self->work[place - 1];
    }
    self->index[place] = index;
    self->work[place] = work;
}

static void put_cell(text *out, void (*put)(text *, uint64_t), uint64_t figure, size_t column)
{
    char buffer[CELL_BYTES];
    text cell = text_to_buffer(buffer, sizeof buffer);
    put(&cell, figure);
    text_right(out, text_string(&cell), column);
}

static void put_size(text *out, uint64_t bytes, const char *label)
{
    text_human_size(out, bytes);
    text_put(out, label);
}

void report_title(text *out)
{
    char name[SUBJECT_NAME_BYTES] = "";
    subject_name(name);
    text_put(out, "nodalloc " NODALLOC_VERSION " (");
    text_put(out, report_build_name());
    text_put(out, "), process ");
    text_signed(out, subject_pid());
    text_char(out, ' ');
    text_quoted(out, name, strlen(name), SUBJECT_NAME_BYTES);
}

static bool has_secret_line(const stats_totals *totals)
{
    return totals->secret.hidden + totals->secret.locked != 0;
}

static void write_totals(text *out, const stats_totals *totals)
{
    text_put(out, "memory      ");
    put_size(out, totals->allocated, " allocated, ");
    put_size(out, totals->cached, " cached, ");
    put_size(out, totals->free_resident, " purgeable\n            ");
    put_size(out, totals->fragmented, " fragmented, ");
    put_size(out, totals->metadata, " metadata\n            ");
    put_size(out, totals->committed, " committed (peak ");
    put_size(out, totals->peak_committed, "), ");
    put_size(out, totals->mapped, " mapped, ");
    text_signed(out, (int64_t)(totals->huge / (totals->committed / 100 + 1)));
    text_put(out, "% huge\n            ");
    put_size(out, totals->purged, " purged, ");
    put_size(out, totals->refaulted, " of it needed again\ncache pool  ");
    text_human_count(out, totals->created);
    text_put(out, " created, ");
    text_human_count(out, totals->reused);
    text_put(out, " reused, ");
    text_human_count(out, totals->parked);
    text_put(out, " parked\n");
    if (has_secret_line(totals)) {
        text_put(out, "secret      ");
        put_size(out, totals->secret.allocated, " allocated, protected by ");
        text_put(out, secret_protection(totals->secret));
        text_char(out, '\n');
    }
}

static void put_cpus(text *out, uint32_t index)
{
    char cpus[CPU_LIST_WIDTH + 1];
    if (stats_format_cpus(index, cpus, sizeof cpus) > CPU_LIST_WIDTH) {
        cpus[CPU_LIST_WIDTH - strlen("..")] = '\0';
        char *last_comma = strrchr(cpus, ',');
        if (last_comma != NULL)
            last_comma[1] = '\0';
        text_put(out, cpus);
        text_put(out, "..");
    } else {
        text_put(out, cpus[0] != '\0' ? cpus : "none");
    }
}

static void put_remote_frees(text *out, const stats_arena *counts)
{
    char buffer[CELL_BYTES];
    text cell = text_to_buffer(buffer, sizeof buffer);
    uint64_t whole = counts->blocks_filled;
    uint64_t part = counts->remote_frees < whole ? counts->remote_frees : whole;
    text_human_count(&cell, counts->remote_frees);
    text_put(&cell, " (");
    text_unsigned(&cell, whole == 0 ? 0 : (part * 100 + whole / 2) / whole);
    text_put(&cell, "%)");
    text_right(out, text_string(&cell), FOURTH_FIGURE);
}

static void put_arena_figures(text *out, const stats_arena *counts)
{
    put_cell(out, text_human_count, counts->threads, FIRST_FIGURE);
    put_cell(out, text_human_count, counts->fills, SECOND_FIGURE);
    put_cell(out, text_human_count, counts->flushes, THIRD_FIGURE);
    put_remote_frees(out, counts);
    text_char(out, '\n');
}

static void put_headings(text *out, const char *left, const char *first_figure)
{
    text_put(out, left);
    text_right(out, first_figure, FIRST_FIGURE);
    text_right(out, "fills", SECOND_FIGURE);
    text_right(out, "flushes", THIRD_FIGURE);
}

static void write_arena(text *out, uint32_t index)
{
    stats_arena counts;
    stats_read_arena(index, &counts);
    text_unsigned(out, index);
    text_pad(out, strlen("arena "));
    if (counts.node == NO_NODE)
        text_put(out, "any");
    else
        text_signed(out, counts.node);
    text_pad(out, strlen("arena node  "));
    put_cpus(out, index);
    put_arena_figures(out, &counts);
}

static void write_arenas(text *out)
{
    ranking busiest = {0};
    uint32_t count = stats_arena_count();
    for (uint32_t index = 0; index < count; index++) {
        stats_arena counts;
        stats_read_arena(index, &counts);
        ranking_offer(&busiest, index, counts.fills + counts.flushes);
    }

    put_headings(out, "\narena node  cpus", "threads");
    text_right(out, "remote frees", FOURTH_FIGURE);
    text_char(out, '\n');
    for (uint32_t row = 0; row < (count > MOST_ROWS ? MOST_ROWS - 1 : count); row++)
        write_arena(out, count > MOST_ROWS ? busiest.index[row] : row);
    if (count > MOST_ROWS) {
        stats_arena sum;
        stats_sum_arenas(&sum);
        text_put(out, "all ");
        text_unsigned(out, count);
        text_put(out, " arenas");
        put_arena_figures(out, &sum);
    }
}

void report_class_size(text *out, uint64_t size)
{
    bool whole_kib = size % 1024 == 0;
    text_unsigned(out, whole_kib ? size / 1024 : size);
    text_put(out, whole_kib ? " KiB" : " B");
}

static void write_classes(text *out, uint32_t most_rows)
{
    ranking busiest = {0};
    stats_class counts;
    for (uint32_t index = 0; index < stats_class_count(); index++) {
        stats_read_class(index, &counts);
        if (counts.fills + counts.flushes > 0)
            ranking_offer(&busiest, index, counts.fills + counts.flushes);
    }
    if (busiest.count == 0)
        return;

    stats_class_memory memory[STATS_MOST_CLASSES];
    stats_read_class_memory(memory);
    put_headings(out, "\nbusiest size classes", "superblocks");
    text_right(out, "allocated", FOURTH_FIGURE);
    text_char(out, '\n');
    for (uint32_t row = 0; row < busiest.count && row < most_rows; row++) {
        stats_read_class(busiest.index[row], &counts);
        report_class_size(out, counts.size);
        put_cell(out, text_human_count, counts.superblocks, FIRST_FIGURE);
        put_cell(out, text_human_count, counts.fills, SECOND_FIGURE);
        put_cell(out, text_human_count, counts.flushes, THIRD_FIGURE);
        put_cell(out, text_human_size, memory[busiest.index[row]].allocated, FOURTH_FIGURE);
        text_char(out, '\n');
    }
}

static void write_aside(text *out)
{
    char reason[ASIDE_REASON_BYTES];
    if (!stats_read_aside(reason))
        return;
    text_put(out, "standing aside: ");
    text_put(out, reason);
    text_char(out, '\n');
}

void report_text(text *out)
{
    stats_totals totals;
    stats_read_totals(&totals);
    report_title(out);
    text_char(out, '\n');
    write_aside(out);
    write_totals(out, &totals);
    write_arenas(out);
    write_classes(out, has_secret_line(&totals) ? MOST_ROWS - 1 : MOST_ROWS);
    report_hints(out, &totals);
}
