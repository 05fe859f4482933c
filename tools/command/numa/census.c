#include "tools/command/numa/census.h"

#include <dirent.h>
#include <numa.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "arenas/base/numbers.h"
#include "tools/command/numa/page_nodes.h"
#include "tools/command/view/sheet.h"
#include "tools/command/words.h"
#include "topology/kernel/kernel_file.h"
#include "topology/kernel/sysfs.h"

enum { CPU_SETS = ID_LIMIT / CPU_SETSIZE };
enum { FIELDS_FROM_NAME_TO_CPU = 37 }; /* in /proc/PID/stat */

/* Where columns end. */
enum { NODE_END = 7, RESIDENT_END = 19, SHARE_END = 26, FOREIGN_END = 53, THREADS_END = 62 };

id_set machine_node_ids(void)
{
    id_set ids;
    if (!sysfs_read_nodes(&ids))
        id_set_parse(&ids, "0");
    return ids;
}

size_t census_index(const census *self, int node)
{
    size_t index = 0;
    while (index < self->node_count && self->nodes[index].node != node)
        index++;
    return index;
}

/* The CPU on which it last ran, or -1 if it has ended. Its name may hold spaces and brackets. */
static int cpu_of_thread(const char *folder, const char *thread)
{
    char line[KERNEL_FILE_SIZE];
    char *path = formatted("%s/%s/stat", folder, thread);
    const char *field = kernel_file_read(path, line, sizeof line) ? strrchr(line, ')') : NULL;
    free(path);
    if (field == NULL || strncmp(field, ") Z", strlen(") Z")) == 0)
        return -1;
    for (int passed = 0; field != NULL && passed < FIELDS_FROM_NAME_TO_CPU; passed++)
        field = strchr(field + 1, ' ');
    return field != NULL ? (int)strtol(field, NULL, 10) : -1;
}

/* Leaves in `common` only the CPUs that this thread may use. */
static void narrow_to_affinity(cpu_set_t *common, const char *thread)
{
    cpu_set_t own[CPU_SETS];
    if (sched_getaffinity((pid_t)strtol(thread, NULL, 10), sizeof own, own) == 0)
        CPU_AND_S(sizeof own, common, common, own);
}

static void note_open_nodes(census *self, const cpu_set_t *common)
{
    for (size_t cpu = 0; cpu < ID_LIMIT; cpu++) {
        int node =
            CPU_ISSET_S(cpu, CPU_SETS * sizeof *common, common) ? numa_node_of_cpu((int)cpu) : -1;
        if (node >= 0)
            id_set_add(&self->open_nodes, (uint32_t)node);
    }
}

static void count_threads(census *self, pid_t thread)
{
    char *folder = formatted("/proc/%d/task", thread);
    DIR *threads = opendir(folder);
    cpu_set_t common[CPU_SETS];
    memset(common, UINT8_MAX, sizeof common);
    for (struct dirent *each; threads != NULL && (each = readdir(threads)) != NULL;) {
        int cpu = each->d_name[0] != '.' ? cpu_of_thread(folder, each->d_name) : -1;
        if (cpu < 0)
            continue;
        size_t index = self->node_count == 1 ? 0 : census_index(self, numa_node_of_cpu(cpu));
        if (index < self->node_count)
            self->nodes[index].threads++;
        narrow_to_affinity(common, each->d_name);
    }
    if (self->node_count > 1)
        note_open_nodes(self, common);
    if (threads != NULL)
        closedir(threads);
    free(folder);
}

static size_t heap_index(census *self, int home)
{
    for (size_t index = 0; index < self->heap_count; index++)
        if (self->heaps[index].home == home)
            return index;
    APPEND(self->heaps, self->heap_count,
           (heap_figures){home, allocate(self->node_count, sizeof(uint64_t))});
    return self->heap_count - 1;
}

static size_t bytes_if(const extent *self, bool is_large)
{
    return (self->descriptor != 0) == is_large ? self->size : 0;
}

/* The extents of one kind are laid end to end and cut into strides, and one page is drawn from each
 * stride. Returns its length. */
static size_t draw_pages(census *self, page_sample *sample, const extent_list *heap, bool is_large,
                         size_t samples)
{
    uint64_t total = 0;
    for (size_t i = 0; i < heap->count; i++)
        total += bytes_if(&heap->items[i], is_large);
    size_t stride = round_up(total / samples + 1, (size_t)getpagesize());
    uint64_t drawn = page_sample_offset(stride);
    uint64_t passed = 0;
    for (const extent *each = heap->items; passed < total; passed += bytes_if(each++, is_large)) {
        while (drawn < passed + bytes_if(each, is_large)) {
            page_sample_add(sample, each->start + (drawn - passed),
                            (struct page_share){heap_index(self, each->home), stride});
            drawn = drawn - drawn % stride + stride + page_sample_offset(stride);
        }
    }
    return stride;
}

census census_take(pid_t thread, const extent_list *heap, size_t samples)
{
    census self = {0};
    id_set ids = machine_node_ids();
    for (int node = 0; node < MAX_NODES; node++)
        if (id_set_has(&ids, (uint32_t)node))
            APPEND(self.nodes, self.node_count, (node_figures){.node = node});
    count_threads(&self, thread);

    /* Apart, because large blocks that were never written would take all the samples. */
    page_sample sample = {0};
    self.stride = draw_pages(&self, &sample, heap, false, samples);
    self.stride = larger(self.stride, draw_pages(&self, &sample, heap, true, samples));
    self.error = page_sample_ask(&sample, thread);
    for (size_t i = 0; self.error == 0 && i < sample.count; i++) {
        size_t index = census_index(&self, sample.nodes[i]);
        if (index == self.node_count)
            continue;
        heap_figures *from = &self.heaps[sample.shares[i].group];
        from->on[index] += sample.shares[i].bytes;
        self.nodes[index].resident += sample.shares[i].bytes;
        if (from->home != NO_NODE && from->home != sample.nodes[i])
            self.nodes[index].foreign += sample.shares[i].bytes;
    }
    page_sample_free(&sample);
    return self;
}

census census_take_quickly(pid_t thread)
{
    extent_list heap = extents_read(thread);
    census self = census_take(thread, &heap, QUICK_SAMPLES);
    free(heap.items);
    return self;
}

census census_for_report(pid_t thread)
{
    id_set ids = machine_node_ids();
    census self = id_set_count(&ids) > 1 ? census_take_quickly(thread) : (census){0};
    if (self.error != 0)
        census_free(&self);
    return self;
}

void census_free(census *self)
{
    for (size_t index = 0; index < self->heap_count; index++)
        free(self->heaps[index].on);
    free(self->heaps);
    free(self->nodes);
    *self = (census){0};
}

void census_write_json(const census *self, json_writer *json, const char *key)
{
    json_begin_array(json, key);
    for (const node_figures *each = self->nodes; each < self->nodes + self->node_count; each++) {
        json_begin_object(json, NULL);
        json_signed(json, "node", each->node);
        json_unsigned(json, "resident", each->resident);
        json_unsigned(json, "foreign", each->foreign);
        json_unsigned(json, "threads", each->threads);
        json_end_object(json);
    }
    json_end_array(json);
}

void census_write_text(const census *self, text *out)
{
    uint64_t total = 0;
    for (size_t index = 0; index < self->node_count; index++)
        total += self->nodes[index].resident;
    text_right(out, "on node", NODE_END);
    text_right(out, "resident", RESIDENT_END);
    text_right(out, "share", SHARE_END);
    text_right(out, "from another node's heap", FOREIGN_END);
    text_right(out, "threads", THREADS_END);
    text_char(out, '\n');
    for (const node_figures *each = self->nodes; each < self->nodes + self->node_count; each++) {
        text_right(out, cell_of(text_unsigned, (uint32_t)each->node).text, NODE_END);
        text_right(out, cell_of_size(each->resident).text, RESIDENT_END);
        text_right(out, cell_of_share(each->resident, total).text, SHARE_END);
        text_right(out, cell_of_size(each->foreign).text, FOREIGN_END);
        text_right(out, cell_of(text_unsigned, each->threads).text, THREADS_END);
        text_char(out, '\n');
    }
}
