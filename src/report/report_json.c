/* The figures by name: the JSON report and nodalloc_get_stat, from the same tables. */
#include <errno.h>
#include <string.h>

#include "src/nodalloc.h"
#include "src/options/settings.h"
#include "src/report/report_format.h"
#include "src/report/stats_aside.h"
#include "src/text/json.h"

enum { JSON_FORMAT = 1 };

/* A uint64_t in one of the structs of stats.h. Each table ends with a NULL key. */
typedef struct {
    const char *key;
    size_t offset;
} figure;

static const figure memory_figures[] = {
    {"allocated", offsetof(stats_totals, allocated)},
    {"cached", offsetof(stats_totals, cached)},
    {"committed", offsetof(stats_totals, committed)},
    {"peak_committed", offsetof(stats_totals, peak_committed)},
    {"mapped", offsetof(stats_totals, mapped)},
    {"purged", offsetof(stats_totals, purged)},
    {"purgeable", offsetof(stats_totals, free_resident)},
    {"refaulted", offsetof(stats_totals, refaulted)},
    {"fragmented", offsetof(stats_totals, fragmented)},
    {"metadata", offsetof(stats_totals, metadata)},
    {"large", offsetof(stats_totals, large)},
    {"huge", offsetof(stats_totals, huge)},
    {NULL, 0},
};

static const figure pool_figures[] = {
    {"parked", offsetof(stats_totals, parked)},
    {"created", offsetof(stats_totals, created)},
    {"reused", offsetof(stats_totals, reused)},
    {"overflows", offsetof(stats_totals, pool_overflows)},
    {NULL, 0},
};

static const figure limit_figures[] = {
    {"cache_max", offsetof(stats_totals, cache_max_hits)},
    {"cache_total", offsetof(stats_totals, cache_total_hits)},
    {NULL, 0},
};

static const figure secret_bytes[] = {
    {"allocated", offsetof(stats_totals, secret.allocated)},
    {"hidden", offsetof(stats_totals, secret.hidden)},
    {"locked", offsetof(stats_totals, secret.locked)},
    {NULL, 0},
};

static const struct {
    const char *key;
    const figure *figures;
} total_groups[] = {
    {"memory", memory_figures},
    {"cache_pool", pool_figures},
    {"limit_hits", limit_figures},
    {"secret", secret_bytes},
};

static const figure arena_figures[] = {
    {"threads", offsetof(stats_arena, threads)},
    {"fills", offsetof(stats_arena, fills)},
    {"flushes", offsetof(stats_arena, flushes)},
    {"remote_frees", offsetof(stats_arena, remote_frees)},
    {"blocks_filled", offsetof(stats_arena, blocks_filled)},
    {NULL, 0},
};

static const figure class_figures[] = {
    {"size", offsetof(stats_class, size)},
    {"superblocks", offsetof(stats_class, superblocks)},
    {"fills", offsetof(stats_class, fills)},
    {"flushes", offsetof(stats_class, flushes)},
    {NULL, 0},
};

static const figure class_memory_figures[] = {
    {"committed", offsetof(stats_class_memory, committed)},
    {"allocated", offsetof(stats_class_memory, allocated)},
    {"cached", offsetof(stats_class_memory, cached)},
    {"free", offsetof(stats_class_memory, free)},
    {"metadata", offsetof(stats_class_memory, metadata)},
    {NULL, 0},
};

static const figure node_figures[] = {
    {"committed", offsetof(stats_node, committed)},
    {"allocated", offsetof(stats_node, allocated)},
    {"cached", offsetof(stats_node, cached)},
    {"fragmented", offsetof(stats_node, fragmented)},
    {"purgeable", offsetof(stats_node, purgeable)},
    {"metadata", offsetof(stats_node, metadata)},
    {NULL, 0},
};

static uint64_t figure_value(const figure *self, const void *counts)
{
    uint64_t value = 0;
    memcpy(&value, (const char *)counts + self->offset, sizeof value);
    return value;
}

static void write_figures(json_writer *json, const figure *table, const void *counts)
{
    for (; table->key != NULL; table++)
        json_unsigned(json, table->key, figure_value(table, counts));
}

static void write_options(json_writer *json, char *scratch, size_t scratch_size)
{
    json_begin_object(json, "options");
    for (option_id id = 0; id < OPTION_COUNT; id++) {
        text value = text_to_buffer(scratch, scratch_size);
        option_write_value(&value, id, setting(id));
        option_write_nodes(&value, nodes_listed(subject_layout(), id));
        json_string(json, option_table[id].name,
                    option_table[id].kind == TAKES_PATH ? setting_path(id) : text_string(&value));
    }
    json_end_object(json);
}

static void write_arenas(json_writer *json, char *scratch, size_t scratch_size)
{
    json_begin_array(json, "arenas");
    for (uint32_t index = 0; index < stats_arena_count(); index++) {
        stats_arena counts;
        stats_read_arena(index, &counts);
        stats_format_cpus(index, scratch, scratch_size);
        json_begin_object(json, NULL);
        json_signed(json, "node", counts.node);
        json_string(json, "cpus", scratch);
        write_figures(json, arena_figures, &counts);
        json_end_object(json);
    }
    json_end_array(json);
}

static void write_nodes(json_writer *json, const stats_totals *totals)
{
    json_begin_array(json, "nodes");
    stats_node counts;
    for (stats_node_reader nodes = stats_begin_nodes(totals); stats_next_node(&nodes, &counts);) {
        json_begin_object(json, NULL);
        json_signed(json, "node", counts.node);
        write_figures(json, node_figures, &counts);
        json_end_object(json);
    }
    json_end_array(json);
}

static void write_classes(json_writer *json)
{
    stats_class_memory memory[STATS_MOST_CLASSES];
    stats_read_class_memory(memory);
    json_begin_array(json, "size_classes");
    for (uint32_t index = 0; index < stats_class_count(); index++) {
        stats_class counts;
        stats_read_class(index, &counts);
        json_begin_object(json, NULL);
        write_figures(json, class_figures, &counts);
        write_figures(json, class_memory_figures, &memory[index]);
        json_end_object(json);
    }
    json_end_array(json);
}

void report_json_memory(json_writer *json, const stats_totals *totals)
{
    json_begin_object(json, "memory");
    write_figures(json, memory_figures, totals);
    json_end_object(json);
}

void report_json(text *out, char *scratch, size_t scratch_size)
{
    stats_totals totals;
    stats_read_totals(&totals);

    json_writer json = json_to(out);
    json_begin_object(&json, NULL);
    json_unsigned(&json, "format", JSON_FORMAT);
    json_string(&json, "version", NODALLOC_VERSION);
    json_string(&json, "build", report_build_name());
    json_signed(&json, "pid", subject_pid());
    write_options(&json, scratch, scratch_size);
    for (size_t i = 0; i < sizeof total_groups / sizeof *total_groups; i++) {
        json_begin_object(&json, total_groups[i].key);
        write_figures(&json, total_groups[i].figures, &totals);
        json_end_object(&json);
    }
    json_string(&json, "secret_protection", secret_protection(totals.secret));
    char reason[ASIDE_REASON_BYTES];
    if (stats_read_aside(reason))
        json_string(&json, "standing_aside", reason);
    write_nodes(&json, &totals);
    write_arenas(&json, scratch, scratch_size);
    write_classes(&json);
    json_end_object(&json);
    text_char(out, '\n');
}

/* What follows "KEY." in `path`, or NULL. */
static const char *inside(const char *path, const char *key)
{
    size_t length = strlen(key);
    return strncmp(path, key, length) == 0 && path[length] == '.' ? path + length + 1 : NULL;
}

/* What follows "INDEX." in `path`, or NULL unless the index is below `count`. */
static const char *inside_element(const char *path, uint32_t count, uint32_t *index)
{
    const char *digit = path;
    for (*index = 0; *digit >= '0' && *digit <= '9' && *index < count; digit++)
        *index = *index * 10 + (uint32_t)(*digit - '0');
    return digit > path && *digit == '.' && *index < count ? digit + 1 : NULL;
}

static bool find_figure(const figure *table, const char *key, const void *counts, uint64_t *value)
{
    while (table->key != NULL && strcmp(table->key, key) != 0)
        table++;
    if (table->key != NULL)
        *value = figure_value(table, counts);
    return table->key != NULL;
}

static bool find_in_arenas(const char *path, uint64_t *value)
{
    uint32_t index = 0;
    const char *key = inside_element(path, stats_arena_count(), &index);
    if (key == NULL)
        return false;
    stats_arena counts;
    stats_read_arena(index, &counts);
    if (strcmp(key, "node") != 0)
        return find_figure(arena_figures, key, &counts, value);
    *value = (uint64_t)(int64_t)counts.node;
    return true;
}

static bool find_in_classes(const char *path, uint64_t *value)
{
    uint32_t index = 0;
    const char *key = inside_element(path, stats_class_count(), &index);
    if (key == NULL)
        return false;
    stats_class counts;
    stats_read_class(index, &counts);
    if (find_figure(class_figures, key, &counts, value))
        return true;
    stats_class_memory memory[STATS_MOST_CLASSES];
    stats_read_class_memory(memory);
    return find_figure(class_memory_figures, key, &memory[index], value);
}

static bool find_in_nodes(const char *path, uint64_t *value)
{
    uint32_t index = 0;
    const char *key = inside_element(path, stats_node_count(), &index);
    if (key == NULL)
        return false;
    stats_totals totals;
    stats_read_totals(&totals);
    stats_node_reader nodes = stats_begin_nodes(&totals);
    stats_node counts = {0};
    for (uint32_t passed = 0; passed <= index; passed++)
        stats_next_node(&nodes, &counts);
    if (strcmp(key, "node") != 0)
        return find_figure(node_figures, key, &counts, value);
    *value = (uint64_t)(int64_t)counts.node;
    return true;
}

static bool find_in_totals(const char *path, uint64_t *value)
{
    for (size_t i = 0; i < sizeof total_groups / sizeof *total_groups; i++) {
        const char *key = inside(path, total_groups[i].key);
        if (key != NULL) {
            stats_totals totals;
            stats_read_totals(&totals);
            return find_figure(total_groups[i].figures, key, &totals, value);
        }
    }
    return false;
}

static bool find_stat(const char *path, uint64_t *value)
{
    if (strcmp(path, "format") == 0)
        *value = JSON_FORMAT;
    else if (strcmp(path, "pid") == 0)
        *value = (uint64_t)subject_pid();
    else if (strcmp(path, "standing_aside") == 0)
        *value = *(const char *)subject_glance(subject_roots()->aside_reason, 1) != '\0';
    else if (strcmp(path, "arenas.count") == 0)
        *value = stats_arena_count();
    else if (strcmp(path, "size_classes.count") == 0)
        *value = stats_class_count();
    else if (strcmp(path, "nodes.count") == 0)
        *value = stats_node_count();
    else if (inside(path, "nodes") != NULL)
        return find_in_nodes(inside(path, "nodes"), value);
    else if (inside(path, "arenas") != NULL)
        return find_in_arenas(inside(path, "arenas"), value);
    else if (inside(path, "size_classes") != NULL)
        return find_in_classes(inside(path, "size_classes"), value);
    else
        return find_in_totals(path, value);
    return true;
}

EXPORT int nodalloc_get_stat(const char *name, uint64_t *value)
{
    if (name == NULL || value == NULL) {
        errno = EINVAL;
        return -1;
    }
    if (!find_stat(name, value)) {
        errno = ENOENT;
        return -1;
    }
    return 0;
}
