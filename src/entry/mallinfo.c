/* glibc's calls for looking at the heap and tuning it, answered for nodalloc's heap. */
#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <unistd.h>

#include "arenas/base/build.h"
#include "arenas/base/policy.h"
#include "src/cache/thread.h"
#include "src/entry/mallinfo2.h"
#include "src/nodalloc.h"
#include "src/options/glibc_settings.h"
#include "src/report/report.h"
#include "src/report/stats.h"
#include "src/text/text.h"

enum { XML_LINE_BYTES = 192 }; /* the longest element, with 20 digits for each figure */

static uint64_t less(uint64_t whole, uint64_t part)
{
    return whole > part ? whole - part : 0;
}

/* As in glibc, blocks with their own mapping count in hblkhd alone, and arena is the sum of
 * uordblks and fordblks. Thread caches stand in for its fast bins. */
static struct mallinfo2 describe_heap(const stats_totals *totals)
{
    uint64_t used = less(totals->allocated, totals->mapped_block_bytes);
    uint64_t unused = less(totals->committed, totals->allocated);
    return (struct mallinfo2){
        .arena = used + unused,
        .hblks = totals->mapped_blocks,
        .hblkhd = totals->mapped_block_bytes,
        .fsmblks = totals->cached,
        .uordblks = used,
        .fordblks = unused,
        .keepcost = totals->free_resident,
    };
}

static struct mallinfo2 describe_heap_now(void)
{
    stats_totals totals;
    stats_read_quick_totals(&totals, this_thread.own);
    return describe_heap(&totals);
}

static int at_most_int(size_t figure)
{
    return figure > INT_MAX ? INT_MAX : (int)figure;
}

EXPORT struct mallinfo mallinfo(void)
{
    struct mallinfo2 heap = describe_heap_now();
    return (struct mallinfo){
        .arena = at_most_int(heap.arena),
        .hblks = at_most_int(heap.hblks),
        .hblkhd = at_most_int(heap.hblkhd),
        .fsmblks = at_most_int(heap.fsmblks),
        .uordblks = at_most_int(heap.uordblks),
        .fordblks = at_most_int(heap.fordblks),
        .keepcost = at_most_int(heap.keepcost),
    };
}

EXPORT struct mallinfo2 mallinfo2(void)
{
    return describe_heap_now();
}

EXPORT void malloc_stats(void)
{
    report_write(STDERR_FILENO, STATS_TEXT);
}

/* Writes one element, with each '#' of `pattern` replaced by the next of `figures`. */
static bool put_element(FILE *stream, const char *pattern, const uint64_t *figures)
{
    char buffer[XML_LINE_BYTES];
    text line = text_to_buffer(buffer, sizeof buffer);
    for (; *pattern != '\0'; pattern++) {
        if (*pattern == '#')
            text_signed(&line, (int64_t)*figures++);
        else
            text_char(&line, *pattern);
    }
    text_char(&line, '\n');
    return fwrite(buffer, 1, line.length, stream) == line.length;
}

static bool put_arenas(FILE *stream)
{
    bool written = true;
    for (uint32_t index = 0; written && index < stats_arena_count(); index++) {
        stats_arena counts;
        stats_read_arena(index, &counts);
        written = put_element(stream,
                              "<heap nr=\"#\" node=\"#\" threads=\"#\" fills=\"#\" flushes=\"#\" "
                              "remote_frees=\"#\"/>",
                              (uint64_t[]){index, (uint64_t)(int64_t)counts.node, counts.threads,
                                           counts.fills, counts.flushes, counts.remote_frees});
    }
    return written;
}

/* The closing elements are glibc's, because those are the ones that programs read. */
EXPORT int malloc_info(int options, FILE *stream)
{
    if (options != 0 || stream == NULL) {
        errno = EINVAL;
        return -1;
    }
    stats_totals totals;
    stats_read_quick_totals(&totals, this_thread.own);
    struct mallinfo2 heap = describe_heap(&totals);
    const struct {
        const char *pattern;
        uint64_t figures[2];
    } closing[] = {
        {"<total type=\"fast\" count=\"0\" size=\"#\"/>", {heap.fsmblks}},
        {"<total type=\"rest\" count=\"0\" size=\"#\"/>", {less(heap.fordblks, heap.fsmblks)}},
        {"<total type=\"mmap\" count=\"#\" size=\"#\"/>", {heap.hblks, heap.hblkhd}},
        {"<system type=\"current\" size=\"#\"/>", {heap.arena}},
        {"<system type=\"max\" size=\"#\"/>", {totals.peak_committed}},
        {"<aspace type=\"total\" size=\"#\"/>", {totals.mapped}},
        {"</malloc>", {0}},
    };

    bool written =
        put_element(stream, "<malloc version=\"#\" allocator=\"nodalloc\">", (uint64_t[]){1}) &&
        put_arenas(stream);
    for (size_t i = 0; written && i < sizeof closing / sizeof *closing; i++)
        written = put_element(stream, closing[i].pattern, closing[i].figures);
    return written ? 0 : -1;
}

/* Most parameters tune parts that nodalloc does not have. Programs stop when one is refused, so
 * those are accepted. One that a program may rely on is honoured, or refused. */
EXPORT int mallopt(int parameter, int value)
{
    switch (parameter) {
    case M_TRIM_THRESHOLD:
        return glibc_set_trim_threshold(value < 0 ? KEEP_ALL : (uint64_t)value);
    case M_TOP_PAD:
        return value < 0 || glibc_set_top_pad((uint64_t)value);
    case M_MMAP_THRESHOLD:
        return value < 0 || glibc_set_mmap_threshold((uint64_t)value);
    case M_MMAP_MAX:
        return glibc_set_mmap_max(value < 0 ? 0 : (uint64_t)value);
    default:
        return 1;
    }
}

EXPORT struct mallinfo __libc_mallinfo(void) __attribute__((alias("mallinfo"), nothrow, leaf));
EXPORT int __libc_mallopt(int parameter, int value)
    __attribute__((alias("mallopt"), nothrow, leaf));
