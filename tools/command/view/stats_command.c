/* `nodalloc stats`. Nothing is written until all has been read. */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "src/report/report_format.h"
#include "tools/command/commands.h"
#include "tools/command/numa/census.h"
#include "tools/command/process/snapshot.h"
#include "tools/command/result_file.h"
#include "tools/command/view/process_list.h"
#include "tools/command/view/prometheus.h"

enum {
    REPORT_BYTES = 8 << 20,    /* the most arenas and nodes that Linux can have take half of it */
    CPU_LIST_BYTES = 64 << 10, /* every CPU, named singly */
    UNREAD_BYTES = 8 * TITLE_BYTES, /* an escape takes six */
    SERVICE_FORMAT = 1,
};

static char report_buffer[REPORT_BYTES];

/* Only the kernel knows where pages lie, so the process's own report lacks this. */
static void add_placement(text *out, output_format format)
{
    census found = census_for_report(snapshot_thread());
    if (found.node_count != 0 && format == FORMAT_JSON) {
        out->length -= strlen("}\n");
        json_writer json = {.out = out, .after_value = true};
        census_write_json(&found, &json, "placement");
        text_put(out, "}\n");
    } else if (found.node_count != 0) {
        text_char(out, '\n');
        census_write_text(&found, out);
    }
    census_free(&found);
}

static text draft_report(output_format format)
{
    static char scratch[CPU_LIST_BYTES];
    text out = text_to_buffer(report_buffer, sizeof report_buffer);
    if (format == FORMAT_JSON)
        report_json(&out, scratch, sizeof scratch);
    else
        report_text(&out);
    add_placement(&out, format);
    return out;
}

typedef struct {
    output_format format;
    text report;
    prometheus_samples *samples;
} reading;

static void read_alone(void *context)
{
    reading *self = context;
    if (self->format == FORMAT_PROMETHEUS)
        self->samples = prometheus_gather(true);
    else
        self->report = draft_report(self->format);
}

static void write_process(const arguments *given, FILE *out)
{
    reading found = {.format = given->format};
    remote process;
    remote_status status = snapshot_open(&process, given->pid);
    if (status == REMOTE_OK)
        status = snapshot_read(&process, read_alone, &found);
    if (status != REMOTE_OK)
        remote_fail(&process, status);
    if (found.samples != NULL)
        prometheus_write(out, process.pid, found.samples);
    else
        fputs(text_string(&found.report), out);
}

/* The process's own report, with more keys. */
static char *draft_member(const member *self)
{
    text out = draft_report(FORMAT_JSON);
    out.length -= strlen("}\n");
    json_writer json = {.out = &out, .after_value = true};
    json_string(&json, "name", self->title);
    json_unsigned(&json, "resident", self->resident);
    json_unsigned(&json, "pss", self->pss);
    json_end_object(&json);
    return formatted("%s", text_string(&out));
}

static void read_member(member *each, void *context)
{
    const arguments *given = context;
    if (given->format == FORMAT_PROMETHEUS)
        each->result = prometheus_gather(given->full);
    else if (given->format == FORMAT_JSON)
        each->result = draft_member(each);
}

static void put_unread(json_writer *json, const member *self)
{
    json_begin_object(json, NULL);
    json_signed(json, "pid", self->process.pid);
    json_string(json, "name", self->title);
    json_string(json, "reason", remote_phrase(self->status));
    json_unsigned(json, "resident", self->resident);
    json_unsigned(json, "pss", self->pss);
    json_end_object(json);
}

static void write_json(const service *from, FILE *out)
{
    const member *end = from->members + from->count;
    size_t size = REPORT_BYTES;
    for (const member *each = from->members; each < end; each++)
        size += each->status == REMOTE_OK ? strlen(each->result) + 1 : UNREAD_BYTES;
    text document = text_to_buffer(allocate(size, 1), size);
    json_writer json = json_to(&document);
    json_begin_object(&json, NULL);
    json_unsigned(&json, "format", SERVICE_FORMAT);

    service_sum sum = service_add_up(from);
    json_begin_object(&json, "total");
    json_unsigned(&json, "pss", sum.pss);
    report_json_memory(&json, &sum.totals);
    json_end_object(&json);

    json_begin_array(&json, "processes");
    for (const member *each = from->members; each < end; each++) {
        if (each->status == REMOTE_OK)
            json_literal(&json, NULL, each->result);
    }
    json_end_array(&json);
    json_begin_array(&json, "unread");
    for (const member *each = from->members; each < end; each++) {
        if (each->status != REMOTE_OK)
            put_unread(&json, each);
    }
    json_end_array(&json);
    json_end_object(&json);
    fprintf(out, "%s\n", text_string(&document));
}

static void write_service(const arguments *given, FILE *out)
{
    service all = service_find(&given->target);
    service_measure(&all, read_member, (void *)given);
    bool is_table = given->format == FORMAT_TEXT; /* which gives the reasons itself */
    if (!is_table || (service_add_up(&all).count == 0 && !all.target->all))
        service_warn(&all);
    if (is_table)
        process_list_print(&all, out);
    else if (given->format == FORMAT_JSON)
        write_json(&all, out);
    else
        prometheus_write_service(out, &all);
}

int stats_command(const arguments *given)
{
    char *document = NULL;
    size_t size = 0;
    FILE *draft = open_memstream(&document, &size);
    if (draft == NULL)
        errx(EXIT_FAILURE, "out of memory");
    if (target_is_one_process(&given->target))
        write_process(given, draft);
    else
        write_service(given, draft);
    if (ferror(draft) || fclose(draft) != 0)
        errx(EXIT_FAILURE, "out of memory");

    if (given->output == NULL) {
        fwrite(document, 1, size, stdout);
        return EXIT_SUCCESS;
    }
    result_file file = result_begin(given->output);
    text out = text_to_fd(file.fd, report_buffer, sizeof report_buffer);
    text_bytes(&out, document, size);
    result_end(&file, text_flush(&out));
    return EXIT_SUCCESS;
}
