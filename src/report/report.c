#include "src/report/report.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "arenas/base/atomics.h"
#include "src/nodalloc.h"
#include "src/options/settings.h"
#include "src/report/exit_file.h"
#include "src/report/report_format.h"
#include "src/report/report_stream.h"
#include "topology/base/syscall.h"

enum {
    SMALL_BUFFER_BYTES = 1024,   /* safe on a signal's stack */
    CPU_LIST_BYTES = 64 << 10,   /* every CPU that Linux can have, named singly */
    FIXED_PART_BYTES = 64 << 10, /* options, memory and size classes */
    ENTRY_BYTES = 256,           /* of one node, or of one arena but for its CPUs */
};

static kept_stream kept_error, kept_output;

/* Where the report goes in place of a file, if anywhere. */
static kept_stream *destination = &kept_error;

LARGE_TABLE static exit_file file;

static void write_format(text *out, stats_format format, char *scratch, size_t scratch_size)
{
    if (format == STATS_JSON)
        report_json(out, scratch, scratch_size);
    else
        report_text(out);
}

/* For a process that has run out of address space, and needs its report all the more. */
__attribute__((noinline)) static int write_in_pieces(int fd, stats_format format)
{
    char buffer[SMALL_BUFFER_BYTES];
    char scratch[SMALL_BUFFER_BYTES];
    text out = text_to_fd(fd, buffer, sizeof buffer);
    write_format(&out, format, scratch, sizeof scratch);
    return text_flush(&out);
}

/* A report leaves in a single write, which the kernel appends whole: that is what lets processes
 * share a file with no lock. */
int report_write(int fd, stats_format format)
{
    size_t size = FIXED_PART_BYTES + CPU_LIST_BYTES +
                  (size_t)ENTRY_BYTES * (stats_arena_count() + stats_node_count());
    long mapped_size = (long)(size + CPU_LIST_BYTES);
    long mapped = raw_syscall(SYS_mmap, 0, mapped_size, PROT_READ | PROT_WRITE,
                              MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (syscall_failed(mapped))
        return write_in_pieces(fd, format);

    char *buffer = (char *)mapped;
    text out = text_to_fd(fd, buffer, size);
    write_format(&out, format, buffer + size, CPU_LIST_BYTES);
    int error = text_flush(&out);
    raw_syscall(SYS_munmap, mapped, mapped_size, 0, 0, 0, 0);
    return error;
}

EXPORT int nodalloc_write_stats(int fd, const char *format)
{
    uint64_t parsed = STATS_OFF;
    if (format != NULL)
        option_parse(OPTION_STATS, format, &parsed);
    int error = parsed == STATS_OFF ? EINVAL : report_write(fd, (stats_format)parsed);
    if (error == 0)
        return 0;
    errno = error;
    return -1;
}

/* A daemon that held a copy would keep whoever reads the other end of the pipe waiting. */
static void drop_copies_in_child(void)
{
    kept_stream_drop_copy(&kept_error);
    kept_stream_drop_copy(&kept_output);
}

/* Returns whether this is the first call. */
static bool keep_streams(bool with_copies)
{
    static atomic_bool called;
    static atomic_bool copies_are_barred;
    bool is_first = !atomic_exchange_explicit(&called, true, memory_order_relaxed);
    if (is_first && !with_copies)
        relaxed_store(&copies_are_barred, true);
    with_copies = !relaxed_load(&copies_are_barred);
    kept_stream_keep(&kept_error, STDERR_FILENO, with_copies);
    if (destination == &kept_output)
        kept_stream_keep(&kept_output, STDOUT_FILENO, with_copies);
    return is_first;
}

void report_keep_streams(void)
{
    if (keep_streams(true))
        pthread_atfork(NULL, NULL, drop_copies_in_child);
}

int report_error_fd(void)
{
    bool is_open = !syscall_failed(raw_syscall(SYS_fcntl, STDERR_FILENO, F_GETFD, 0, 0, 0, 0));
    return is_open ? STDERR_FILENO : kept_stream_fd(&kept_error);
}

void report_stats_changed(void)
{
    if (setting(OPTION_STATS) != STATS_OFF)
        report_keep_streams();
}

void report_prepare_without_locks(void)
{
    keep_streams(false);
}

static void choose_destination(const char *pattern)
{
    if (pattern[0] == '\0' || strcmp(pattern, "/dev/stderr") == 0)
        return;
    if (strcmp(pattern, "/dev/stdout") == 0) {
        destination = &kept_output;
        return;
    }
    destination = NULL;
    exit_file_start(&file, pattern);
}

void report_start(const topology *found)
{
    if (setting(OPTION_VERBOSE) != 0) {
        char buffer[2 * SMALL_BUFFER_BYTES];
        text out = text_to_fd(STDERR_FILENO, buffer, sizeof buffer);
        report_verbose(&out, found);
        text_flush(&out);
    }
    choose_destination(setting_path(OPTION_STATS_FILE));
    report_stats_changed();
}

static int append_to_file(stats_format format)
{
    const char *path = exit_file_finish(&file, setting_path(OPTION_STATS_FILE));
    long fd = path != NULL ? exit_file_open(path, O_APPEND) : -ENAMETOOLONG;
    return syscall_failed(fd) ? (int)-fd : exit_file_close(fd, report_write((int)fd, format));
}

/* The lowest priority that a program may use, so that a static link runs this last too. */
__attribute__((destructor(101))) static void report_at_exit(void)
{
    stats_format format = (stats_format)setting(OPTION_STATS);
    if (format == STATS_OFF)
        return;
    if (destination != NULL) {
        report_write(kept_stream_fd(destination), format);
        return;
    }
    int error = append_to_file(format);
    if (error != 0)
        exit_file_complain(&file, kept_stream_fd(&kept_error), "the report to NODALLOC_STATS_FILE",
                           error);
}
