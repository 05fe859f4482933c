#include "tools/command/view/heap_view.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "arenas/base/numbers.h"
#include "src/report/report_format.h"
#include "tools/command/numa/census.h"
#include "tools/command/numa/page_nodes.h"
#include "tools/command/process/moment.h"
#include "tools/command/process/residence.h"
#include "tools/command/process/snapshot.h"
#include "tools/command/words.h"

enum {
    BAR_COLUMNS = 50,   /* what 80 columns leave */
    WHERE_COLUMNS = 30, /* and what they leave after a node's figures */
    CENSUS_MS = 5000,   /* pages seldom move, and sampling them reads the whole page map */
    HINT_BYTES = 512,   /* four lines */
};

typedef struct {
    uint64_t moment; /* 0 if there has been none */
    stats_totals totals;
    stats_arena arenas; /* their sum */
    uint32_t class_count;
    stats_class classes[STATS_MOST_CLASSES];
    stats_class_memory class_memory[STATS_MOST_CLASSES];
} reading;

struct heap_view {
    remote process;
    reading now, before;
    char title[SHEET_COLUMNS];
    char hints[HINT_BYTES];
    uint32_t node_count;
    stats_node nodes[MAX_NODES];
    census found;
    uint64_t sampled_at;
};

heap_view *heap_view_create(const remote *process)
{
    heap_view *self = allocate(1, sizeof *self);
    self->process = *process;
    return self;
}

const remote *heap_view_process(const heap_view *self)
{
    return &self->process;
}

static void take_reading(reading *self)
{
    *self = (reading){.moment = moment_now(), .class_count = stats_class_count()};
    stats_read_totals(&self->totals);
    stats_read_class_memory(self->class_memory);
    for (uint32_t index = 0; index < self->class_count; index++)
        stats_read_class(index, &self->classes[index]);
    stats_sum_arenas(&self->arenas);
}

static void read_heap(void *context)
{
    heap_view *self = context;
    take_reading(&self->now);
    text out = text_to_buffer(self->title, sizeof self->title);
    report_title(&out);
    text_string(&out);
    out = text_to_buffer(self->hints, sizeof self->hints);
    report_hints(&out, &self->now.totals);
    text_string(&out);

    stats_node_reader nodes = stats_begin_nodes(&self->now.totals);
    for (self->node_count = 0; stats_next_node(&nodes, &self->nodes[self->node_count]);)
        self->node_count++;
    if (self->sampled_at == 0 || moment_ms_since(self->sampled_at) >= CENSUS_MS) {
        census_free(&self->found);
        self->found = census_take_quickly(self->process.thread);
        self->sampled_at = moment_now();
    }
}

static void add_sizes(const heap_view *self, sheet *out)
{
    const stats_totals *totals = &self->now.totals;
    residence kernel = residence_of(&self->process);
    sheet_add(out, STYLE_TITLE, "%s, %s thread%s%s", self->title,
              cell_of_count(self->now.arenas.threads).text,
              self->now.arenas.threads == 1 ? "" : "s", kernel.stopped ? ", stopped" : "");
    uint64_t private = kernel.anonymous + kernel.swapped;
    bool has_more = private >= totals->committed;
    sheet_add(out, STYLE_PLAIN, "resident    %9s  of which files %s; swapped out %s",
              cell_of_size(kernel.resident).text,
              cell_of_size(excess(kernel.resident, kernel.anonymous)).text,
              cell_of_size(kernel.swapped).text);
    sheet_add(
        out, STYLE_PLAIN, "committed   %9s  peak %s; %s %s", cell_of_size(totals->committed).text,
        cell_of_size(totals->peak_committed).text,
        cell_of_size(has_more ? private - totals->committed : totals->committed - private).text,
        has_more ? "more is in use outside the heap" : "of it was never touched");
}

static void add_bars(const stats_totals *totals, sheet *out)
{
    const struct {
        const char *name;
        uint64_t bytes;
    } parts[STYLE_COUNT - STYLE_BAR] = {
        {"allocated", totals->allocated},   {"cached", totals->cached},
        {"fragmented", totals->fragmented}, {"purgeable", totals->free_resident},
        {"metadata", totals->metadata},
    };
    char bar[BAR_COLUMNS];
    memset(bar, BAR_MARK, sizeof bar);
    for (line_style style = STYLE_BAR; style < STYLE_COUNT; style++) {
        uint64_t bytes = parts[style - STYLE_BAR].bytes;
        int length =
            (int)((bytes * BAR_COLUMNS + totals->committed / 2) / larger(totals->committed, 1));
        sheet_add(out, style, "  %-10s%9s %4s%s%.*s", parts[style - STYLE_BAR].name,
                  cell_of_size(bytes).text, cell_of_share(bytes, totals->committed).text,
                  length > 0 ? " " : "", length, bar);
    }
}

/* A count starts again when the process calls exec. */
static cell rate(const heap_view *self, cell (*show)(uint64_t), uint64_t now, uint64_t before)
{
    if (self->before.moment == 0)
        return (cell){"-"};
    double seconds = (double)larger(self->now.moment - self->before.moment, 1) / 1e6;
    double each_second = (double)excess(now, before) / seconds;
    return show(each_second < (double)INT64_MAX ? (uint64_t)(each_second + 0.5) : INT64_MAX);
}

static cell growth(const heap_view *self, uint64_t now, uint64_t before)
{
    cell size = rate(self, cell_of_size, larger(now, before), smaller(now, before));
    if (self->before.moment == 0 || now == before)
        return size;
    cell with_sign;
    snprintf(with_sign.text, sizeof with_sign.text, "%c%.16s", now > before ? '+' : '-', size.text);
    return with_sign;
}

#define RATE(show, member) rate(self, show, self->now.member, self->before.member).text
#define GROWTH(member) growth(self, self->now.member, self->before.member).text

static void add_rates(const heap_view *self, sheet *out)
{
    static const char columns[] = "%-10s%11s%11s%11s%10s%10s%16s";
    sheet_add(out, STYLE_HEADING, columns, "rates", "allocated", "committed", "purged", "fills",
              "flushes", "remote frees");
    sheet_add(out, STYLE_PLAIN, columns, "per second", GROWTH(totals.allocated),
              GROWTH(totals.committed), RATE(cell_of_size, totals.purged),
              RATE(cell_of_count, arenas.fills), RATE(cell_of_count, arenas.flushes),
              RATE(cell_of_count, arenas.remote_frees));
}

/* The bytes of a row's blocks that lie on one of the census's nodes. A row for any node has all. */
static uint64_t bytes_on(const census *found, int home, size_t index)
{
    uint64_t bytes = 0;
    for (size_t heap = 0; heap < found->heap_count; heap++)
        if (home == NO_NODE || found->heaps[heap].home == home)
            bytes += found->heaps[heap].on[index];
    return bytes;
}

/* Such as "75% here" and "25% on node 1". */
static string_list shares_by_node(const census *found, int home)
{
    string_list parts = {0};
    uint64_t total = 0;
    for (size_t index = 0; index < found->node_count; index++)
        total += bytes_on(found, home, index);
    if (total == 0) {
        string_list_add(&parts, "-");
        return parts;
    }
    char part[sizeof(cell) + sizeof " on node 1023"];
    size_t own = census_index(found, home);
    if (home != NO_NODE) {
        uint64_t here = own < found->node_count ? bytes_on(found, home, own) : 0;
        snprintf(part, sizeof part, "%s here", cell_of_share(here, total).text);
        string_list_add(&parts, part);
    }
    for (size_t index = 0; index < found->node_count; index++) {
        cell share = cell_of_share(bytes_on(found, home, index), total);
        snprintf(part, sizeof part, "%s on node %d", share.text, found->nodes[index].node);
        if (index != own && strcmp(share.text, "0%") != 0)
            string_list_add(&parts, part);
    }
    return parts;
}

#define NODE_COLUMNS "%-5s%10s%11s%11s%11s  %s"

/* The shares go on in further lines, so that no node is cut off. */
static void add_node(const heap_view *self, const stats_node *node, sheet *out)
{
    string_list parts = shares_by_node(&self->found, node->node);
    for (size_t next = 0; next < parts.count;) {
        bool is_first = next == 0;
        char buffer[SHEET_COLUMNS];
        text where = text_to_buffer(buffer, sizeof buffer);
        do {
            text_put(&where, where.length != 0 ? " " : "");
            text_put(&where, parts.items[next]);
            free(parts.items[next++]);
            text_put(&where, next < parts.count ? "," : "");
        } while (next < parts.count && where.length + strlen(parts.items[next]) < WHERE_COLUMNS);
        if (is_first)
            sheet_add(out, STYLE_PLAIN, NODE_COLUMNS,
                      node->node == NO_NODE ? "any"
                                            : cell_of(text_unsigned, (uint32_t)node->node).text,
                      cell_of_size(node->committed).text, cell_of_size(node->allocated).text,
                      cell_of_size(node->fragmented).text, cell_of_size(node->purgeable).text,
                      text_string(&where));
        else
            sheet_add(out, STYLE_PLAIN, NODE_COLUMNS, "", "", "", "", "", text_string(&where));
    }
    free(parts.items);
}

static void add_census(const census *found, sheet *out)
{
    size_t size = (found->node_count + 1) * SHEET_COLUMNS;
    text table = text_to_buffer(allocate(size, 1), size);
    census_write_text(found, &table);
    text_string(&table);
    sheet_add_blank(out);
    for (char *rest = table.buffer, *line; (line = strsep(&rest, "\n")) != NULL && *line != '\0';)
        sheet_add(out, line == table.buffer ? STYLE_HEADING : STYLE_PLAIN, "%s", line);
    free(table.buffer);
}

static void add_nodes(const heap_view *self, sheet *out)
{
    sheet_add(out, STYLE_HEADING, NODE_COLUMNS, "node", "committed", "allocated", "fragmented",
              "purgeable", "where its pages lie");
    for (uint32_t index = 0; index < self->node_count; index++)
        add_node(self, &self->nodes[index], out);
    if (self->found.error != 0)
        sheet_add(out, STYLE_PLAIN, "unknown: %s", page_nodes_explain(self->found.error));
    else if (self->found.node_count > 1)
        add_census(&self->found, out);
}

static int by_committed(const void *first, const void *second, void *memory)
{
    uint64_t a = ((const stats_class_memory *)memory)[*(const uint32_t *)first].committed;
    uint64_t b = ((const stats_class_memory *)memory)[*(const uint32_t *)second].committed;
    return (a < b) - (a > b);
}

#define CLASS_COLUMNS "%-10s%11s%11s%11s%11s%6s%11s%8s"

static void add_large_blocks(const heap_view *self, sheet *out)
{
    cell size = cell_of_size(self->now.totals.large);
    sheet_add(out, STYLE_PLAIN, CLASS_COLUMNS, "large", size.text, size.text, "-", "-", "-",
              GROWTH(totals.large), "-");
}

static void add_classes(heap_view *self, sheet *out)
{
    uint32_t order[STATS_MOST_CLASSES];
    for (uint32_t index = 0; index < self->now.class_count; index++)
        order[index] = index;
    qsort_r(order, self->now.class_count, sizeof *order, by_committed, self->now.class_memory);

    sheet_add(out, STYLE_HEADING, CLASS_COLUMNS, "size class", "committed", "allocated", "cached",
              "free", "used", "growth/s", "fills/s");
    uint64_t large = self->now.totals.large; /* until it has its row */
    for (uint32_t row = 0; row < self->now.class_count; row++) {
        uint32_t index = order[row];
        const stats_class_memory *memory = &self->now.class_memory[index];
        if (memory->committed == 0)
            break;
        if (large > memory->committed) {
            add_large_blocks(self, out);
            large = 0;
        }
        sheet_add(out, STYLE_PLAIN, CLASS_COLUMNS,
                  cell_of(report_class_size, self->now.classes[index].size).text,
                  cell_of_size(memory->committed).text, cell_of_size(memory->allocated).text,
                  cell_of_size(memory->cached).text, cell_of_size(memory->free).text,
                  cell_of_share(memory->allocated, memory->committed).text,
                  GROWTH(class_memory[index].allocated), RATE(cell_of_count, classes[index].fills));
    }
    if (large != 0)
        add_large_blocks(self, out);
}

remote_status heap_view_update(heap_view *self, sheet *out)
{
    self->before = self->now;
    remote_status status = snapshot_read(&self->process, read_heap, self);
    if (status != REMOTE_OK)
        return status;
    add_sizes(self, out);
    add_bars(&self->now.totals, out);
    for (char *rest = self->hints, *hint; (hint = strsep(&rest, "\n")) != NULL && *hint != '\0';)
        sheet_add(out, STYLE_HINT, "%s", hint);
    sheet_add_blank(out);
    add_rates(self, out);
    sheet_add_blank(out);
    add_nodes(self, out);
    sheet_add_blank(out);
    add_classes(self, out);
    return REMOTE_OK;
}
