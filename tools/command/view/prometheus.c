#include "tools/command/view/prometheus.h"

#include <stdlib.h>
#include <string.h>

#include "src/report/report_format.h"
#include "src/text/json.h"
#include "tools/command/numa/census.h"
#include "tools/command/process/snapshot.h"
#include "tools/command/words.h"

/* A uint64_t in one of the structs of stats.h. As Prometheus would have it, a name that ends in
 * _total is a counter. Each table ends with a NULL name. */
typedef struct {
    const char *name;
    size_t offset;
    const char *help;
} metric;

typedef struct {
    stats_class traffic;
    stats_class_memory memory;
} class_row;

#define TOTAL(member) offsetof(stats_totals, member)
#define NODE(member) offsetof(stats_node, member)
#define PLACED(member) offsetof(node_figures, member)
#define ARENA(member) offsetof(stats_arena, member)
#define CLASS(member) offsetof(class_row, member)

static const metric total_metrics[] = {
    {"memory_allocated_bytes", TOTAL(allocated), "Blocks that the program holds"},
    {"memory_cached_bytes", TOTAL(cached), "Free blocks in thread caches"},
    {"memory_fragmented_bytes", TOTAL(fragmented), "Free, but in pages that live blocks pin"},
    {"memory_purgeable_bytes", TOTAL(free_resident), "What a purge would give back"},
    {"memory_metadata_bytes", TOTAL(metadata), "The allocator's own records"},
    {"memory_committed_bytes", TOTAL(committed), "Put to use and not yet purged"},
    {"memory_peak_committed_bytes", TOTAL(peak_committed), "The most that was ever committed"},
    {"memory_large_bytes", TOTAL(large), "Allocated in blocks that have no size class"},
    {"memory_huge_bytes", TOTAL(huge), "Committed, and asked for as huge pages"},
    {"memory_mapped_bytes", TOTAL(mapped), "Address space reserved"},
    {"memory_purged_bytes_total", TOTAL(purged), "Given back to the kernel"},
    {"memory_refaulted_bytes_total", TOTAL(refaulted), "Needed again after a purge"},
    {"cache_pool_parked", TOTAL(parked), "Caches of ended threads that wait for a new thread"},
    {"cache_pool_created_total", TOTAL(created), "Threads that got a new cache"},
    {"cache_pool_reused_total", TOTAL(reused), "Threads that got a parked cache"},
    {"cache_pool_overflows_total", TOTAL(pool_overflows), "Threads that could not park a cache"},
    {"limit_hits_cache_max_total", TOTAL(cache_max_hits), "Growth that CACHE_MAX refused"},
    {"limit_hits_cache_total_total", TOTAL(cache_total_hits), "Growth that CACHE_TOTAL refused"},
    {"secret_allocated_bytes", TOTAL(secret.allocated), "Secret blocks that the program holds"},
    {"secret_hidden_bytes", TOTAL(secret.hidden), "Their pages that memfd_secret protects"},
    {"secret_locked_bytes", TOTAL(secret.locked), "Their pages that only mlock protects"},
    {NULL, 0, NULL},
};

/* A service has only the first, unless more are asked for. */
static const metric node_metrics[] = {
    {"node_committed_bytes", NODE(committed), "Committed for this node's arenas"},
    {"node_allocated_bytes", NODE(allocated), "The part of it that the program holds"},
    {"node_cached_bytes", NODE(cached), "The part of it in thread caches"},
    {"node_fragmented_bytes", NODE(fragmented), "The part of it that is free but pinned"},
    {"node_purgeable_bytes", NODE(purgeable), "The part of it that a purge would give back"},
    {"node_metadata_bytes", NODE(metadata), "The part of it that is the allocator's records"},
    {NULL, 0, NULL},
};

static const metric placement_metrics[] = {
    {"placement_resident_bytes", PLACED(resident), "The heap's pages that lie on this node"},
    {"placement_foreign_bytes", PLACED(foreign), "The part of them from another node's heap"},
    {"placement_threads", PLACED(threads), "Threads that last ran on this node"},
    {NULL, 0, NULL},
};

static const metric arena_metrics[] = {
    {"arena_threads", ARENA(threads), "Threads whose cache belongs to the arena"},
    {"arena_fills_total", ARENA(fills), "Fills of caches from the arena"},
    {"arena_flushes_total", ARENA(flushes), "Flushes of the arena's caches"},
    {"arena_blocks_filled_total", ARENA(blocks_filled), "Blocks handed to caches"},
    {"arena_remote_frees_total", ARENA(remote_frees), "Its blocks that were freed in other arenas"},
    {NULL, 0, NULL},
};

static const metric class_metrics[] = {
    {"size_class_committed_bytes", CLASS(memory.committed), "Committed in the class's superblocks"},
    {"size_class_allocated_bytes", CLASS(memory.allocated), "The part that the program holds"},
    {"size_class_cached_bytes", CLASS(memory.cached), "The part in thread caches"},
    {"size_class_free_bytes", CLASS(memory.free), "The part that is fragmented or purgeable"},
    {"size_class_metadata_bytes", CLASS(memory.metadata), "The part that is caches' own arrays"},
    {"size_class_superblocks", CLASS(traffic.superblocks), "Superblocks in use"},
    {"size_class_fills_total", CLASS(traffic.fills), "Fills of the class"},
    {"size_class_flushes_total", CLASS(traffic.flushes), "Flushes of the class"},
    {NULL, 0, NULL},
};

static const metric build_info = {"build_info", 0, "The library that the process runs under"};
static const metric readable = {"up", 0, "Whether the heap of the process could be read"};

static const metric member_metrics[] = {
    {"process_resident_bytes", offsetof(member, resident), "Resident, with shared pages in full"},
    {"process_pss_bytes", offsetof(member, pss), "Proportional set size, which can be added up"},
    {NULL, 0, NULL},
};

typedef struct {
    const metric *metric;
    const char *labels; /* what follows those of the process */
    uint64_t value;
} sample;

struct prometheus_samples {
    const char *labels; /* of the process */
    sample *items;
    size_t count;
};

/* Structs that each give one sample of every metric of a table. */
typedef struct {
    const void *items;
    size_t size, count;
    char *const *labels; /* for each, what follows the process's; NULL if nothing does */
} rows;

static void add_sample(prometheus_samples *self, const metric *which, const char *labels,
                       uint64_t value)
{
    APPEND(self->items, self->count, (sample){which, labels, value});
}

static void add_metric(prometheus_samples *self, const metric *which, rows from)
{
    for (size_t row = 0; row < from.count; row++) {
        uint64_t value = 0;
        memcpy(&value, (const char *)from.items + row * from.size + which->offset, sizeof value);
        add_sample(self, which, from.labels != NULL ? from.labels[row] : "", value);
    }
}

static void add_metrics(prometheus_samples *self, const metric *table, rows from)
{
    for (; table->name != NULL; table++)
        add_metric(self, table, from);
}

static void add_nodes(prometheus_samples *self, const stats_totals *totals, bool in_full)
{
    stats_node *nodes = allocate(stats_node_count() + 1, sizeof *nodes);
    string_list labels = {0};
    for (stats_node_reader reader = stats_begin_nodes(totals);
         stats_next_node(&reader, &nodes[labels.count]);)
        string_list_add(&labels, formatted(",node=\"%d\"", nodes[labels.count].node));
    rows all = {nodes, sizeof *nodes, labels.count, labels.items};
    if (in_full)
        add_metrics(self, node_metrics, all);
    else
        add_metric(self, &node_metrics[0], all);
}

static void add_placement(prometheus_samples *self)
{
    census found = census_for_report(snapshot_thread());
    string_list labels = {0};
    for (size_t index = 0; index < found.node_count; index++)
        string_list_add(&labels, formatted(",node=\"%d\"", found.nodes[index].node));
    add_metrics(self, placement_metrics,
                (rows){found.nodes, sizeof *found.nodes, labels.count, labels.items});
    census_free(&found);
}

static void add_arenas(prometheus_samples *self)
{
    stats_arena *arenas = allocate(stats_arena_count(), sizeof *arenas);
    string_list labels = {0};
    for (uint32_t index = 0; index < stats_arena_count(); index++) {
        stats_read_arena(index, &arenas[index]);
        string_list_add(&labels, formatted(",arena=\"%u\",node=\"%d\"", index, arenas[index].node));
    }
    add_metrics(self, arena_metrics, (rows){arenas, sizeof *arenas, labels.count, labels.items});
}

static void add_classes(prometheus_samples *self)
{
    stats_class_memory memory[STATS_MOST_CLASSES];
    stats_read_class_memory(memory);
    class_row classes[STATS_MOST_CLASSES] = {0};
    string_list labels = {0};
    for (uint32_t index = 0; index < stats_class_count(); index++) {
        stats_read_class(index, &classes[index].traffic);
        classes[index].memory = memory[index];
        string_list_add(&labels,
                        formatted(",size=\"%ju\"", (uintmax_t)classes[index].traffic.size));
    }
    add_metrics(self, class_metrics, (rows){classes, sizeof *classes, labels.count, labels.items});
}

prometheus_samples *prometheus_gather(bool in_full)
{
    prometheus_samples *self = allocate(1, sizeof *self);
    add_sample(self, &build_info,
               formatted(",version=\"" NODALLOC_VERSION "\",build=\"%s\"", report_build_name()), 1);
    stats_totals totals;
    stats_read_totals(&totals);
    add_metrics(self, total_metrics, (rows){&totals, sizeof totals, 1, NULL});
    add_nodes(self, &totals, in_full);
    add_placement(self);
    if (in_full) {
        add_arenas(self);
        add_classes(self);
    }
    return self;
}

static void put_header(FILE *out, const metric *which)
{
    const char *suffix = strrchr(which->name, '_');
    bool counts = suffix != NULL && strcmp(suffix, "_total") == 0;
    fprintf(out, "# HELP nodalloc_%s %s.\n# TYPE nodalloc_%s %s\n", which->name, which->help,
            which->name, counts ? "counter" : "gauge");
}

static void put_samples(FILE *out, const metric *which, const prometheus_samples *from)
{
    for (const sample *each = from->items; each < from->items + from->count; each++) {
        if (each->metric == which)
            fprintf(out, "nodalloc_%s{%s%s} %ju\n", which->name, from->labels, each->labels,
                    (uintmax_t)each->value);
    }
}

/* Each metric has one header, where it first appears, and all its samples follow that. */
static void put_document(FILE *out, const prometheus_samples *processes, size_t count)
{
    const metric **written = NULL;
    size_t written_count = 0;
    for (const prometheus_samples *first = processes; first < processes + count; first++) {
        for (const sample *each = first->items; each < first->items + first->count; each++) {
            size_t place = 0;
            while (place < written_count && written[place] != each->metric)
                place++;
            if (place < written_count)
                continue;
            APPEND(written, written_count, each->metric);
            put_header(out, each->metric);
            for (const prometheus_samples *from = first; from < processes + count; from++)
                put_samples(out, each->metric, from);
        }
    }
    free(written);
}

/* With the pid, the files of several processes can lie in one collector's folder. */
void prometheus_write(FILE *out, pid_t pid, const prometheus_samples *samples)
{
    prometheus_samples labelled = *samples;
    labelled.labels = formatted("pid=\"%d\"", pid);
    put_document(out, &labelled, 1);
}

/* The format has escapes for only three characters, and refuses a document that is not UTF-8. */
static char *label_value(const char *string)
{
    static const char replacement[] = "\xef\xbf\xbd";
    size_t size = strlen(string) * strlen(replacement) + 1;
    text out = text_to_buffer(allocate(size, 1), size);
    while (*string != '\0') {
        unsigned char byte = (unsigned char)*string;
        size_t length = byte < 0x80 ? 1 : utf8_length((const unsigned char *)string);
        if (byte == '"' || byte == '\\' || byte == '\n')
            text_put(&out, byte == '"' ? "\\\"" : byte == '\\' ? "\\\\" : "\\n");
        else if (length == 0 || byte < ' ' || byte == 0x7f)
            text_put(&out, replacement);
        else
            text_bytes(&out, string, length);
        string += length != 0 ? length : 1;
    }
    return out.buffer;
}

void prometheus_write_service(FILE *out, const service *from)
{
    prometheus_samples *processes = allocate(from->count + 1, sizeof *processes);
    size_t count = 0;
    for (const member *each = from->members; each < from->members + from->count; each++) {
        if (remote_has_ended(each->status) || each->status == REMOTE_NOT_NODALLOC)
            continue;
        prometheus_samples *own = &processes[count++];
        if (each->status == REMOTE_OK)
            *own = *(const prometheus_samples *)each->result;
        own->labels =
            formatted("pid=\"%d\",name=\"%s\"", each->process.pid, label_value(each->title));
        add_sample(own, &readable, "", each->status == REMOTE_OK);
        if (each->resident != 0)
            add_metrics(own, member_metrics, (rows){each, sizeof *each, 1, NULL});
    }
    put_document(out, processes, count);
}
