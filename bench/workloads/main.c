/* nodalloc-bench: runs one workload under whichever malloc the process has, and reports it. */
#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>

#include "bench/workloads/catalog.h"

enum { EXIT_USAGE = 2, MOST_THREADS = 65536, MOST_SCALE = 1000 };

typedef struct {
    unsigned threads;
    double scale;
    bool json, list, help;
} arguments;

static void list_group(const char *title, bool probes)
{
    printf("%s:\n", title);
    for (size_t i = 0; i < workload_count; i++) {
        if (workloads[i].probe == probes)
            printf("  %-18s %s\n", workloads[i].name, workloads[i].summary);
    }
}

static void list_as_text(void)
{
    list_group("Workloads", false);
    list_group("Probes", true);
}

static void list_as_json(void)
{
    for (size_t i = 0; i < workload_count; i++) {
        const workload *entry = &workloads[i];
        printf("{\"name\":\"%s\",\"fewest_threads\":%u,\"thread_mib\":%u,"
               "\"memory_scales\":%s,\"probe\":%s}\n",
               entry->name, workload_fewest_threads(entry), entry->thread_mib,
               entry->memory_scales ? "true" : "false", entry->probe ? "true" : "false");
    }
}

static void print_help(void)
{
    puts("Usage: nodalloc-bench [OPTION]... WORKLOAD\n"
         "Run a workload through the standard malloc interface. Choose the allocator with\n"
         "LD_PRELOAD, or race several with bench/run.\n\n"
         "  -t, --threads N     threads (default 1), raised if the workload needs more\n"
         "  -s, --scale FACTOR  multiply each thread's work (default 1)\n"
         "  -j, --json          print one JSON object per line\n"
         "  -l, --list          list the workloads\n"
         "  -h, --help          show this text\n\n"
         "Example: LD_PRELOAD=build/libnodalloc.so build/nodalloc-bench larson --threads 8\n");
    list_as_text();
}

static _Noreturn void exit_with_hint(void)
{
    (void)fputs("Try 'nodalloc-bench --help'.\n", stderr);
    exit(EXIT_USAGE);
}

static unsigned parse_threads(const char *text)
{
    char *end = NULL;
    long count = strtol(text, &end, 10);
    if (*end == '\0' && count >= 1 && count <= MOST_THREADS)
        return (unsigned)count;
    (void)fprintf(stderr, "nodalloc-bench: --threads takes a count from 1 to %d, not '%s'\n",
                  MOST_THREADS, text);
    exit_with_hint();
}

static double parse_scale(const char *text)
{
    char *end = NULL;
    double scale = strtod(text, &end);
    if (*end == '\0' && scale > 0 && scale <= MOST_SCALE)
        return scale;
    (void)fprintf(stderr, "nodalloc-bench: --scale takes a number above 0 and up to %d, not '%s'\n",
                  MOST_SCALE, text);
    exit_with_hint();
}

static arguments parse_options(int argc, char **argv)
{
    static const struct option options[] = {
        {"threads", required_argument, NULL, 't'}, {"scale", required_argument, NULL, 's'},
        {"json", no_argument, NULL, 'j'},          {"list", no_argument, NULL, 'l'},
        {"help", no_argument, NULL, 'h'},          {NULL, 0, NULL, 0},
    };
    arguments parsed = {.threads = 1, .scale = 1};
    for (;;) {
        switch (getopt_long(argc, argv, "t:s:jlh", options, NULL)) {
        case -1:
            return parsed;
        case 't':
            parsed.threads = parse_threads(optarg);
            break;
        case 's':
            parsed.scale = parse_scale(optarg);
            break;
        case 'j':
            parsed.json = true;
            break;
        case 'l':
            parsed.list = true;
            break;
        case 'h':
            parsed.help = true;
            break;
        default:
            exit_with_hint();
        }
    }
}

static const workload *parse_workload(int count, char **names)
{
    if (count != 1) {
        (void)fputs("nodalloc-bench: name exactly one workload\n", stderr);
        exit_with_hint();
    }
    const workload *chosen = workload_named(names[0]);
    if (chosen == NULL) {
        (void)fprintf(stderr, "nodalloc-bench: there is no workload '%s'\n", names[0]);
        exit_with_hint();
    }
    return chosen;
}

static void print_json_string(const char *text)
{
    putchar('"');
    for (; *text != '\0'; text++) {
        if (*text == '"' || *text == '\\' || (unsigned char)*text < ' ')
            printf("\\u%04x", (unsigned)*text);
        else
            putchar(*text);
    }
    putchar('"');
}

static void report_as_json(const char *name, const trial *run)
{
    printf("{\"format\":1,\"workload\":\"%s\",\"threads\":%u,\"scale\":%g,\"seconds\":%.9f,"
           "\"calls\":%" PRIu64 ",\"peak_bytes\":%zu,\"page_faults\":%zu,\"metrics\":{",
           name, run->threads, run->scale, run->seconds, run->calls, peak_resident_bytes(),
           page_faults());
    for (size_t i = 0; i < run->metric_count; i++)
        printf("%s\"%s\":%.12g", i > 0 ? "," : "", run->metrics[i].name, run->metrics[i].value);
    printf("},\"malloc\":");
    print_json_string(malloc_provider());
    puts("}");
}

static void report_as_text(const char *name, const trial *run)
{
    printf("%s: %.3f s, %u thread%s, %.1f million calls/s, peak %.1f MiB, %zu page faults, "
           "malloc from %s\n",
           name, run->seconds, run->threads, run->threads == 1 ? "" : "s",
           (double)run->calls / run->seconds / 1e6, (double)peak_resident_bytes() / (double)MIB,
           page_faults(), malloc_provider());
    for (size_t i = 0; i < run->metric_count; i++)
        printf("  %s: %.12g\n", run->metrics[i].name, run->metrics[i].value);
}

static void run_workload(const workload *chosen, const arguments *given)
{
    unsigned fewest = workload_fewest_threads(chosen);
    trial run = {.threads = given->threads < fewest ? fewest : given->threads,
                 .scale = given->scale,
                 .largest = chosen->largest};
    chosen->function(&run);
    if (given->json)
        report_as_json(chosen->name, &run);
    else
        report_as_text(chosen->name, &run);
}

int main(int argc, char **argv)
{
    arguments given = parse_options(argc, argv);
    if (given.help)
        print_help();
    else if (given.list && given.json)
        list_as_json();
    else if (given.list)
        list_as_text();
    else
        run_workload(parse_workload(argc - optind, argv + optind), &given);
    if (fflush(stdout) != 0)
        fail("cannot write the report", errno);
    return EXIT_SUCCESS;
}
