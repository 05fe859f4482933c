#include "tools/command/profile/flame_graph.h"

#include <stdlib.h>
#include <string.h>

#include "arenas/base/numbers.h"

/* In pixels. */
enum { WIDTH = 1200, MARGIN = 10, HEADING = 36, ROW = 17, FONT = 12, BASELINE = 12, PADDING = 3 };
#define LETTER_WIDTH (0.61 * FONT) /* of a monospaced font */
#define NARROWEST 0.3

enum { BUFFER_BYTES = 64 << 10, FEWEST_LETTERS = 3 };

enum { DEEPEST = 2048 }; /* with inlined functions. Only a damaged file has more */

typedef struct {
    const char *function; /* NULL for the whole */
    size_t level;
    double before, bytes; /* to its left, and its own */
} box;

typedef struct {
    box *boxes;
    size_t count, levels;
    total_kind measure;
    double whole;
} graph;

/* NULL past the innermost. */
static const char *outer_function(const call_stack *stack)
{
    const frame *site = call_stack_outer(stack);
    return site != NULL ? site->function : NULL;
}

static int compare_stacks(const void *first, const void *second)
{
    call_stack a = *(const call_stack *)first;
    call_stack b = *(const call_stack *)second;
    while (a.places == b.places && a.depth != 0 && b.depth != 0 &&
           a.locations[a.depth - 1] == b.locations[b.depth - 1]) {
        a.depth--;
        b.depth--;
    }
    while (a.depth != 0 && outer_function(&a) == outer_function(&b)) {
        call_stack_drop_outer(&a);
        call_stack_drop_outer(&b);
    }
    if (a.depth == 0 || b.depth == 0)
        return (a.depth == 0) - (b.depth == 0);
    return compare_names(outer_function(&a), outer_function(&b));
}

/* Sorts, merges those that differ only in their lines, and keeps those that have bytes. */
static size_t merge_stacks(call_stack *stacks, size_t count, total_kind measure)
{
    qsort(stacks, count, sizeof *stacks, compare_stacks);
    size_t kept = 0;
    for (size_t next = 0; next < count;) {
        call_stack merged = stacks[next++];
        while (next < count && compare_stacks(&merged, &stacks[next]) == 0)
            values_add(merged.values, stacks[next++].values);
        if ((int64_t)merged.values[measure] > 0)
            stacks[kept++] = merged;
    }
    return kept;
}

static double pixels(const graph *self, double bytes)
{
    return bytes * (WIDTH - 2 * MARGIN) / self->whole;
}

/* Far above any usual stack, a box must be wider, so that no file makes millions of them. */
static bool is_visible(const graph *self, const box *each)
{
    double height = (double)larger(each->level, MOST_FRAMES) / MOST_FRAMES;
    return each->function != NULL && each->level <= DEEPEST &&
           pixels(self, each->bytes) >= NARROWEST * height * height;
}

/* The stacks have lost their frames below `level`. */
static void lay_out(graph *self, call_stack *stacks, size_t count, size_t level, double before)
{
    for (size_t first = 0, end = 0; first < count; first = end) {
        box next = {outer_function(&stacks[first]), level + 1, before, 0};
        for (; end < count && outer_function(&stacks[end]) == next.function; end++) {
            next.bytes += (double)stacks[end].values[self->measure];
            call_stack_drop_outer(&stacks[end]);
        }
        if (is_visible(self, &next)) {
            APPEND(self->boxes, self->count, next);
            self->levels = larger(self->levels, next.level);
            lay_out(self, stacks + first, end - first, level + 1, before);
        }
        before += next.bytes;
    }
}

static void put_and_free(text *out, char *string)
{
    text_put(out, string);
    free(string);
}

/* The words are printable ASCII already. */
static void put_words(text *out, const char *words, size_t most)
{
    for (size_t i = 0; i < most && words[i] != '\0'; i++) {
        if (strchr("&<>\"'", words[i]) != NULL)
            put_and_free(out, formatted("&#%d;", words[i]));
        else
            text_char(out, words[i]);
    }
}

/* Greens, as is the custom for memory. A function has one shade wherever it is. */
static char *colour_of(const char *name)
{
    unsigned hash = 0;
    for (; *name != '\0'; name++)
        hash = hash * 31 + (unsigned char)*name;
    return formatted("#%02x%02x%02x", 90 + hash % 80, 190 + hash / 80 % 45, 110 + hash / 3600 % 70);
}

static void put_box(text *out, const graph *self, const box *each, bool is_growth)
{
    char *name = function_string(each->function != NULL ? each->function : "all");
    double x = MARGIN + pixels(self, each->before);
    double width = pixels(self, each->bytes);
    size_t y = HEADING + (self->levels - each->level) * ROW;
    text_put(out, "<g><title>");
    put_words(out, name, SIZE_MAX);
    uint64_t bytes = each->bytes < (double)INT64_MAX ? (uint64_t)each->bytes : INT64_MAX;
    char *size = size_string(bytes, is_growth);
    char *colour = colour_of(name);
    put_and_free(out,
                 formatted(" (%s, %.1f%%)</title><rect x=\"%.1f\" y=\"%zu\" width=\"%.1f\" "
                           "height=\"%d\" rx=\"2\" fill=\"%s\" stroke=\"white\" "
                           "stroke-width=\"0.5\"/>",
                           size, 100 * each->bytes / self->whole, x, y, width, ROW - 1, colour));
    size_t letters = (size_t)((double)excess((size_t)width, 2 * PADDING) / LETTER_WIDTH);
    if (letters >= FEWEST_LETTERS) {
        bool fits = strlen(name) <= letters;
        put_and_free(out, formatted("<text x=\"%.1f\" y=\"%zu\">", x + PADDING, y + BASELINE));
        put_words(out, name, fits ? letters : letters - strlen(".."));
        text_put(out, fits ? "</text>" : "..</text>");
    }
    text_put(out, "</g>\n");
    free(name);
    free(size);
    free(colour);
}

int flame_graph_write(const call_stacks *all, const char *title, int fd)
{
    call_stack *stacks = allocate(all->count + 1, sizeof *stacks);
    for (size_t i = 0; i < all->count; i++)
        stacks[i] = all->stacks[i];
    size_t count = merge_stacks(stacks, all->count, all->measure);
    graph self = {.measure = all->measure};
    for (size_t i = 0; i < count; i++)
        self.whole += (double)stacks[i].values[self.measure];
    if (count != 0)
        APPEND(self.boxes, self.count, (box){.bytes = self.whole});
    lay_out(&self, stacks, count, 0, 0);

    static char buffer[BUFFER_BYTES];
    text out = text_to_fd(fd, buffer, sizeof buffer);
    size_t height = HEADING + (self.levels + 1) * ROW + MARGIN;
    text_put(&out,
             formatted("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"
                       "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%zu\" "
                       "viewBox=\"0 0 %d %zu\" font-family=\"monospace\" font-size=\"%d\">\n"
                       "<rect width=\"100%%\" height=\"100%%\" fill=\"white\"/>\n"
                       "<text x=\"%d\" y=\"%d\" font-weight=\"bold\">",
                       WIDTH, height, WIDTH, height, FONT, MARGIN, MARGIN + BASELINE));
    put_words(&out, title, SIZE_MAX);
    text_put(&out, count != 0 ? "</text>\n" : ": nothing to draw</text>\n");
    for (size_t i = 0; i < self.count; i++)
        put_box(&out, &self, &self.boxes[i], all->is_growth);
    text_put(&out, "</svg>\n");
    free(stacks);
    free(self.boxes);
    return text_flush(&out);
}
