#include "tools/command/profile/holders.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "arenas/base/numbers.h"

enum {
    MOST_ROWS = 20,     /* of each table */
    MOST_CALLERS = 5,   /* enough to get past a program's own wrappers of malloc */
    NOTABLE_SHARE = 20, /* a caller is shown if it accounts for one part in this many */
};

/* The stacks that agree in their frames so far. Those frames have been dropped. */
typedef struct {
    frame site; /* the last of them */
    call_stack *stacks;
    size_t count;
    uint64_t values[TOTAL_COUNT];
} group;

typedef struct {
    const call_stacks *all;
    uint64_t whole; /* what shares are of */
} table;

static uint64_t magnitude(uint64_t value)
{
    return (int64_t)value < 0 ? 0 - value : value;
}

static int compare_frames(const frame *a, const frame *b)
{
    int order = compare_names(a->function, b->function);
    order = order != 0 ? order : compare_names(a->file, b->file);
    return order != 0 ? order : (a->line > b->line) - (a->line < b->line);
}

/* Those that have ended come first. */
static int compare_inner_frames(const void *first, const void *second)
{
    const frame *a = call_stack_inner(first);
    const frame *b = call_stack_inner(second);
    return a == NULL || b == NULL ? (a != NULL) - (b != NULL) : compare_frames(a, b);
}

/* The largest first. Among those that hold nothing now, the ones that allocated most. */
static int compare_groups(const void *first, const void *second, void *measure)
{
    const uint64_t *a = ((const group *)first)->values;
    const uint64_t *b = ((const group *)second)->values;
    total_kind kind = *(const total_kind *)measure;
    if (a[kind] == b[kind])
        kind = EVER_BYTES;
    if (a[kind] == b[kind])
        return compare_frames(&((const group *)first)->site, &((const group *)second)->site);
    return (int64_t)a[kind] < (int64_t)b[kind] ? 1 : -1;
}

static void rank_groups(const table *self, group *groups, size_t count)
{
    total_kind measure = self->all->measure;
    if (count != 0)
        qsort_r(groups, count, sizeof *groups, compare_groups, &measure);
}

/* Divides a group by its next frames, and ranks the parts. Returns their number. */
static size_t divide(const table *self, group whole, group **parts)
{
    size_t count = 0;
    *parts = NULL;
    qsort(whole.stacks, whole.count, sizeof *whole.stacks, compare_inner_frames);
    for (call_stack *each = whole.stacks; each < whole.stacks + whole.count; each++) {
        const frame *site = call_stack_inner(each);
        if (site == NULL)
            continue;
        if (count == 0 || compare_frames(&(*parts)[count - 1].site, site) != 0)
            APPEND(*parts, count, (group){.site = *site, .stacks = each});
        (*parts)[count - 1].count++;
        values_add((*parts)[count - 1].values, each->values);
        call_stack_drop_inner(each);
    }
    rank_groups(self, *parts, count);
    return count;
}

static char *count_string(uint64_t count, bool is_growth)
{
    char buffer[sizeof "-18446744073709551615"];
    text out = text_to_buffer(buffer, sizeof buffer);
    text_put(&out, (int64_t)count < 0 ? "-" : is_growth && count != 0 ? "+" : "");
    text_human_count(&out, magnitude(count));
    return formatted("%s", text_string(&out));
}

static void print_heading(const table *self, const char *title)
{
    printf("\n%s\n%10s %6s %8s %10s  %s\n", title, self->all->is_growth ? "Growth" : "In use",
           "Share", "Blocks", "Allocated", "Function");
}

static void print_row(const table *self, const uint64_t *values, const char *lead,
                      const frame *site)
{
    bool is_growth = self->all->is_growth;
    double share = (double)(int64_t)values[self->all->measure] / (double)larger(self->whole, 1);
    total_kind blocks = self->all->measure == LIVE_BYTES ? LIVE_BLOCKS : EVER_BLOCKS;
    printf("%10s %5.1f%% %8s %10s  %s%s", size_string(values[LIVE_BYTES], is_growth), 100 * share,
           count_string(values[blocks], is_growth), size_string(values[EVER_BYTES], is_growth),
           lead, function_string(site->function));
    if (site->line != 0)
        printf("  %s:%" PRIu64, escaped(basename(site->file)), site->line);
    putchar('\n');
}

static void print_callers(const table *self, group callee, size_t level)
{
    group *callers = NULL;
    size_t count = level <= MOST_CALLERS ? divide(self, callee, &callers) : 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t bytes = magnitude(callers[i].values[self->all->measure]);
        if (bytes == 0 || bytes < self->whole / NOTABLE_SHARE)
            continue;
        print_row(self, callers[i].values, formatted("%*sfrom ", 2 * (int)level, ""),
                  &callers[i].site);
        print_callers(self, callers[i], level + 1);
    }
    free(callers);
}

/* What shrank most is as worth seeing as what grew most, and comes last. */
static void print_ranked(const table *self, const group *rows, size_t count, bool with_callers)
{
    size_t shown = 0;
    size_t hidden = 0;
    for (size_t i = 0; i < count; i++) {
        const uint64_t *values = rows[i].values;
        if (values[LIVE_BYTES] == 0 && values[EVER_BYTES] == 0)
            continue;
        bool has_shrunk = (int64_t)values[self->all->measure] < 0;
        if (shown++ >= MOST_ROWS && !(has_shrunk && count - i <= MOST_ROWS / 4)) {
            hidden++;
            continue;
        }
        print_row(self, values, "", &rows[i].site);
        if (with_callers)
            print_callers(self, rows[i], 1);
    }
    if (hidden != 0)
        printf("%39sand %zu more\n", "", hidden);
}

static bool is_cxx_library(const frame *site)
{
    static const char *const prefixes[] = {"_ZNSt", "_ZNKSt", "_ZNSs",        "_ZSt",
                                           "_Znw",  "_Zna",   "_ZN9__gnu_cxx"};
    for (size_t i = 0; i < sizeof prefixes / sizeof *prefixes; i++) {
        if (strncmp(site->function, prefixes[i], strlen(prefixes[i])) == 0)
            return true;
    }
    static const char folder[] = "/include/c++/";
    return memmem(site->file, strnlen(site->file, PATH_MAX), folder, strlen(folder)) != NULL;
}

/* A container's memory is charged to the code that filled it, or nearly all of a C++ program's
 * would be std::allocator's. */
static call_stack from_holder(call_stack stack)
{
    call_stack rest = stack;
    while (rest.depth != 0 && is_cxx_library(call_stack_inner(&rest)))
        call_stack_drop_inner(&rest);
    return rest.depth != 0 ? rest : stack;
}

/* A stack counts once for each function in it, even if that is recursive. Returns their number. */
static size_t sum_functions(const table *self, group holders, group **rows)
{
    const char *no_file = interned("", 0);
    size_t *row_of = allocate(interned_count(), sizeof *row_of); /* by rank, from 1 */
    size_t count = 0;
    *rows = NULL;
    for (call_stack *each = holders.stacks; each < holders.stacks + holders.count; each++) {
        for (call_stack rest = *each; rest.depth != 0; call_stack_drop_inner(&rest)) {
            const char *function = call_stack_inner(&rest)->function;
            size_t *number = &row_of[interned_rank(function)];
            if (*number == 0) {
                APPEND(*rows, count, (group){.site = {function, no_file, 0}});
                *number = count;
            }
            group *row = &(*rows)[*number - 1];
            if (row->stacks != each)
                values_add(row->values, each->values);
            row->stacks = each;
        }
    }
    free(row_of);
    rank_groups(self, *rows, count);
    return count;
}

void holders_print(const call_stacks *all)
{
    group holders = {0};
    for (size_t i = 0; i < all->count; i++) {
        APPEND(holders.stacks, holders.count, from_holder(all->stacks[i]));
        values_add(holders.values, all->stacks[i].values);
    }
    printf("%s: %s in %s blocks. Allocated %s: %s.\n", all->is_growth ? "Growth" : "In use",
           size_string(holders.values[LIVE_BYTES], all->is_growth),
           count_string(holders.values[LIVE_BLOCKS], all->is_growth),
           all->is_growth ? "meanwhile" : "while sampling",
           size_string(holders.values[EVER_BYTES], false));
    if (all->count == 0) {
        puts("There are no samples yet. Only what is allocated while sampling is on can be seen.");
        return;
    }
    table self = {.all = all};
    group *functions = NULL;
    size_t function_count = sum_functions(&self, holders, &functions);
    group *rows = NULL;
    size_t count = divide(&self, holders, &rows);
    uint64_t grown = 0;
    for (size_t i = 0; i < count; i++)
        grown += (int64_t)rows[i].values[all->measure] > 0 ? rows[i].values[all->measure] : 0;
    self.whole = larger(grown, grown - holders.values[all->measure]); /* or what has shrunk */
    print_heading(&self, "Holders: the lines that allocate, with their main callers");
    print_ranked(&self, rows, count, true);
    print_heading(&self, "Functions, each with all that it calls");
    print_ranked(&self, functions, function_count, false);
}
