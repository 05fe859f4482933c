/* `nodalloc numa`: where a process's heap really lies, by node and by function. */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "arenas/base/numbers.h"
#include "tools/command/commands.h"
#include "tools/command/numa/advice.h"
#include "tools/command/numa/page_nodes.h"
#include "tools/command/numa/sites.h"
#include "tools/command/view/sheet.h"

enum {
    MOST_ROWS = 10,     /* of functions; JSON has them all */
    MOST_FINDINGS = 3,  /* about functions */
    NOTABLE_SHARE = 20, /* a function is worth a finding if it holds one part in this many */
    LEAST_NOTABLE_BYTES = 4 << 20, /* less than this lives in the CPUs' caches */
};

typedef struct {
    const char *function;
    uint64_t resident;
    uint64_t *on; /* for each node of the census */
    size_spread sizes;
} site;

typedef struct {
    heap_reading reading;
    census found;
    site *sites; /* the largest first */
    size_t site_count;
    string_list advice;
} report;

static void require_answer(const report *self, int error)
{
    if (error != 0)
        errx(EXIT_FAILURE, "cannot learn where the pages of %s lie: %s", self->reading.title,
             page_nodes_explain(error));
}

static int by_site(const void *first, const void *second)
{
    return strcmp(((const sampled_block *)first)->stack->site,
                  ((const sampled_block *)second)->stack->site);
}

static int by_resident(const void *first, const void *second)
{
    uint64_t a = ((const site *)first)->resident;
    uint64_t b = ((const site *)second)->resident;
    return (a < b) - (a > b);
}

/* A page from each stride, and at least one. Together they stand for the block's weight. */
static void draw_pages(page_sample *sample, const sampled_block *block, size_t stride, size_t group)
{
    for (size_t done = 0; done < block->size; done += stride) {
        size_t part = smaller(stride, block->size - done);
        double bytes = (double)part / (double)block->size * (double)block->weight;
        page_sample_add(sample, block->start + done + page_sample_offset(part),
                        (struct page_share){group, (uint64_t)(bytes + 0.5)});
    }
}

static void count_sites(report *self)
{
    sampled_block *blocks = self->reading.blocks;
    size_t count = self->reading.block_count;
    if (count == 0 || !heap_reading_name_sites(&self->reading))
        return;
    qsort(blocks, count, sizeof *blocks, by_site);
    page_sample sample = {0};
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || by_site(&blocks[i - 1], &blocks[i]) != 0)
            APPEND(self->sites, self->site_count,
                   (site){.function = blocks[i].stack->site,
                          .on = allocate(self->found.node_count, sizeof(uint64_t))});
        size_spread_add(&self->sites[self->site_count - 1].sizes, blocks[i].size, blocks[i].weight);
        draw_pages(&sample, &blocks[i], self->found.stride, self->site_count - 1);
    }
    require_answer(self, page_sample_ask(&sample, self->reading.process.thread));
    for (size_t i = 0; i < sample.count; i++) {
        size_t index = census_index(&self->found, sample.nodes[i]);
        if (index < self->found.node_count) {
            self->sites[sample.shares[i].group].on[index] += sample.shares[i].bytes;
            self->sites[sample.shares[i].group].resident += sample.shares[i].bytes;
        }
    }
    page_sample_free(&sample);
    qsort(self->sites, self->site_count, sizeof *self->sites, by_resident);
}

static size_spread sizes_in(const extent_list *heap)
{
    size_spread sizes = {0};
    for (const extent *each = heap->items; each < heap->items + heap->count; each++)
        size_spread_add(&sizes, each->descriptor != 0 ? each->size : 1, each->size);
    return sizes;
}

static char *remedy(const report *self, const size_spread *sizes)
{
    id_set busy = nodes_to_advise(&self->found);
    if (id_set_count(&busy) == 1)
        return formatted("To keep it beside them, set %s, or run the threads where it lies.",
                         setting_for(sizes, &busy));
    return formatted("If all threads use it, set %s.\n"
                     "If each uses a part, have that thread write its part first.",
                     setting_for(sizes, &busy));
}

/* Returns whether it found any. */
static bool advise_on_sites(report *self, uint64_t total)
{
    id_set busy = nodes_to_advise(&self->found);
    size_t findings = 0;
    for (size_t i = 0; i < self->site_count && findings < MOST_FINDINGS; i++) {
        const site *each = &self->sites[i];
        if (each->resident < larger(total / NOTABLE_SHARE, LEAST_NOTABLE_BYTES) ||
            matches_threads(&self->found, each->on))
            continue;
        findings++;
        string_list_add(&self->advice,
                        formatted("%s holds %s.\n%s\nTo try that now: nodalloc place %d %s %s",
                                  each->function, describe_placement(&self->found, each->on),
                                  remedy(self, &each->sizes), self->reading.process.pid,
                                  shell_word(each->function), list_string(&busy)));
    }
    return findings != 0;
}

/* Returns whether memory and threads match. */
static bool advise(report *self)
{
    if (self->found.node_count == 1) {
        string_list_add(&self->advice, "This machine has one node, so all memory is local.");
        return true;
    }
    uint64_t *on = allocate(self->found.node_count, sizeof *on);
    uint64_t total = 0;
    for (size_t index = 0; index < self->found.node_count; index++)
        total += on[index] = self->found.nodes[index].resident;
    bool is_small = total < LEAST_NOTABLE_BYTES;
    bool matches = is_small || matches_threads(&self->found, on);
    string_list_add(&self->advice,
                    is_small  ? "The heap is too small for its place to matter."
                    : matches ? "The heap as a whole lies where the threads run."
                              : formatted("Memory and threads do not match: the heap holds %s.",
                                          describe_placement(&self->found, on)));
    free(on);

    bool has_culprit = advise_on_sites(self, total);
    if (!matches && !has_culprit) {
        size_spread sizes = sizes_in(&self->reading.heap);
        string_list_add(&self->advice, remedy(self, &sizes));
    }
    if ((!matches || has_culprit) && self->reading.placing != NULL)
        string_list_add(
            &self->advice,
            formatted("The process runs with %s, which may ask for this.", self->reading.placing));
    if (!matches && !has_culprit && self->reading.process.beacon.extended)
        string_list_add(&self->advice, "To see which function holds it, start the program with "
                                       "'nodalloc run --profile'.");
    return matches && !has_culprit;
}

static void write_json_site(json_writer *json, const census *found, const site *each)
{
    json_begin_object(json, NULL);
    json_string(json, "function", each->function);
    json_begin_array(json, "nodes");
    for (size_t index = 0; index < found->node_count; index++) {
        json_begin_object(json, NULL);
        json_signed(json, "node", found->nodes[index].node);
        json_unsigned(json, "bytes", each->on[index]);
        json_end_object(json);
    }
    json_end_array(json);
    json_end_object(json);
}

static void print_json(const report *self, bool matches)
{
    text out = begin_output();
    json_writer json = json_to(&out);
    json_begin_object(&json, NULL);
    json_unsigned(&json, "format", 1);
    json_signed(&json, "pid", self->reading.process.pid);
    census_write_json(&self->found, &json, "nodes");
    json_begin_array(&json, "sites");
    for (size_t i = 0; i < self->site_count; i++)
        write_json_site(&json, &self->found, &self->sites[i]);
    json_end_array(&json);
    json_bool(&json, "matches", matches);
    json_begin_array(&json, "advice");
    for (size_t i = 0; i < self->advice.count; i++)
        json_string(&json, NULL, self->advice.items[i]);
    json_end_array(&json);
    json_end_object(&json);
    end_output(&out);
}

static void print_site(const census *found, const site *each)
{
    string_list parts = {0};
    for (size_t index = 0; index < found->node_count; index++)
        if (each->on[index] != 0)
            string_list_add(&parts, formatted("%s on node %d",
                                              cell_of_share(each->on[index], each->resident).text,
                                              found->nodes[index].node));
    printf("%10s  %s: %s\n", cell_of_size(each->resident).text, each->function,
           string_list_join(&parts, ", "));
}

static void print_text(const report *self)
{
    text out = begin_output();
    text_put(&out, formatted("The heap of %s", self->reading.title));
    if (self->found.stride > (size_t)getpagesize())
        text_put(&out,
                 formatted(", from one page in %zu", self->found.stride / (size_t)getpagesize()));
    text_put(&out, "\n\n");
    census_write_text(&self->found, &out);
    end_output(&out);

    if (self->site_count != 0)
        printf("%10s  %s\n", "resident", "function, estimated from the heap profile");
    for (size_t i = 0; i < smaller(self->site_count, MOST_ROWS) && self->sites[i].resident != 0;
         i++)
        print_site(&self->found, &self->sites[i]);
    if (self->site_count != 0)
        putchar('\n');
    for (size_t i = 0; i < self->advice.count; i++)
        puts(self->advice.items[i]);
}

int numa_command(const arguments *given)
{
    report self = {.reading = heap_reading_take(given->pid)};
    self.found = census_take(self.reading.process.thread, &self.reading.heap, THOROUGH_SAMPLES);
    require_answer(&self, self.found.error);
    count_sites(&self);
    bool matches = advise(&self);
    if (given->format == FORMAT_JSON)
        print_json(&self, matches);
    else
        print_text(&self);
    return EXIT_SUCCESS;
}
