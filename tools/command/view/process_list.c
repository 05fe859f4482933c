#include "tools/command/view/process_list.h"

#include <stdlib.h>
#include <string.h>

#include "arenas/base/numbers.h"
#include "tools/command/process/permission.h"

#define FIRST_COLUMNS "%7s %-*.*s%10s%10s"
#define COLUMNS FIRST_COLUMNS "%10s%10s%11s%10s"

enum {
    NARROWEST_TITLE = REMOTE_NAME_BYTES - 1,
    KEPT_COLUMNS = 48, /* the id, and the figures up to `allocated` */
};

static int by_pss(const void *first, const void *second)
{
    const member *a = first;
    const member *b = second;
    if (a->pss != b->pss)
        return a->pss < b->pss ? 1 : -1;
    return a->process.pid - b->process.pid;
}

int process_list_title_columns(const service *self, size_t most)
{
    size_t widest = 0;
    for (size_t i = 0; i < self->count; i++)
        widest = larger(widest, strlen(self->members[i].title));
    return (int)larger(smaller(widest, most), NARROWEST_TITLE);
}

static void add_figures(sheet *out, line_style style, const char *pid, int width, const char *title,
                        uint64_t pss, const char *resident, const stats_totals *totals)
{
    sheet_add(out, style, COLUMNS, pid, width, width, title, cell_of_size(pss).text, resident,
              cell_of_size(totals->committed).text, cell_of_size(totals->allocated).text,
              cell_of_size(totals->fragmented).text, cell_of_size(totals->free_resident).text);
}

static void add_member(const member *self, int width, sheet *out)
{
    cell pid = cell_of(text_unsigned, (uint64_t)self->process.pid);
    cell none = {"-"};
    cell resident = self->resident != 0 ? cell_of_size(self->resident) : none;
    if (self->status == REMOTE_OK)
        add_figures(out, STYLE_PLAIN, pid.text, width, self->title, self->pss, resident.text,
                    &self->totals);
    else
        sheet_add(out, STYLE_PLAIN, FIRST_COLUMNS " %s", pid.text, width, width, self->title,
                  (self->resident != 0 ? cell_of_size(self->pss) : none).text, resident.text,
                  remote_phrase(self->status));
}

static void add_head(const service *self, sheet *out)
{
    size_t count = 0;
    for (size_t i = 0; i < self->count; i++)
        count += remote_has_nodalloc(self->members[i].status);
    sheet_add(out, STYLE_TITLE, "%zu process%s under nodalloc", count, count == 1 ? "" : "es");
    if (self->forbidden != 0)
        sheet_add(out, STYLE_PLAIN, "No permission to look into %zu more: %s.", self->forbidden,
                  permission_advice());
    else if (self->without != 0 && !self->target->all)
        sheet_add(out, STYLE_PLAIN, "Left out: %zu without nodalloc.", self->without);
    else
        sheet_add_blank(out);
}

/* Resident sizes have no total, since it would count a shared page in each process. */
void process_list_add(service *self, size_t columns, sheet *out)
{
    qsort(self->members, self->count, sizeof *self->members, by_pss);
    int width =
        process_list_title_columns(self, smaller(excess(columns, KEPT_COLUMNS), WIDEST_TITLE));
    add_head(self, out);
    sheet_add(out, STYLE_HEADING, COLUMNS, "pid", width, width, "name", "pss", "resident",
              "committed", "allocated", "fragmented", "purgeable");
    for (size_t i = 0; i < self->count; i++)
        add_member(&self->members[i], width, out);
    service_sum sum = service_add_up(self);
    if (sum.count != 0)
        add_figures(out, STYLE_TITLE, "total", width,
                    sum.count < self->count ? "of those read" : "", sum.pss, "", &sum.totals);
}

static void put_line(const char *line, void *out)
{
    fprintf(out, "%s\n", line);
}

void process_list_print(service *self, FILE *out)
{
    sheet lines = {0};
    process_list_add(self, SHEET_COLUMNS, &lines);
    for (size_t i = 0; i < lines.count; i++)
        put_line(lines.lines[i].text, out);
    free(lines.lines);
    service_explain(self, put_line, out);
}
