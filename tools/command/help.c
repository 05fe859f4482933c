#include "tools/command/help.h"

#include <stdio.h>

#define MEASURING_FLAGS                                                               \
    "  --timeout DURATION   fail a run that takes longer; a bare number is seconds\n" \
    "  --load COMMAND       time this shell command against the server\n"             \
    "  --ready COMMAND      repeat this until it succeeds, and then start the load\n" \
    "  --metric PATTERN     judge by the number that this regular expression finds\n" \
    "                       in the load's output; higher is better\n"                 \
    "  --lower-is-better    the metric is a cost, such as a latency\n"                \
    "  --also NAME=PATTERN  show a further number from the load's output\n"           \
    "  --idle DURATION      wait this long to read idle memory (default 1s)\n"        \
    "  --json               write the results as JSON\n"                              \
    "  --csv                write the results as CSV\n"                               \
    "  --show-output        pass the command's output on to standard error\n"

#define WAIT_FLAG                                                                     \
    "  --wait DURATION      how long to wait for an idle process (default 2s); the\n" \
    "                       request stays with it afterwards\n"

#define TARGET_FLAGS                                                                  \
    "TARGET is one or more process ids, or any of these:\n"                           \
    "  --tree PID           this process and all its descendants\n"                   \
    "  --cgroup PATH        the processes of this control group and those below it\n" \
    "  --unit NAME          the processes of this systemd unit\n"

#define ALL_FLAG "  --all                every process that you may read\n"

static const struct {
    const char *usage, *description, *examples;
} pages[SUBCOMMAND_COUNT] = {
    [RUN] =
        {
            "run [--baseline] [OPTIONS] -- COMMAND...",
            "Runs the command with nodalloc preloaded.\n"
            "\n"
            "  --baseline           preload the paper's single-heap design instead\n",
            "  nodalloc run --stats -- python3 job.py\n"
            "  nodalloc run --cache-max 16M --purge-delay 10s -- ./server\n",
        },
    [COMPARE] =
        {
            "compare [--against NAME_OR_PATH] [--with NAME_OR_PATH]...\n"
            "           [--runs N | --runs auto [--time DURATION]] [--set OPTION=A,B,C]...\n"
            "           [--load COMMAND [--ready COMMAND] [--metric PATTERN]]\n"
            "           [--json | --csv] [OPTIONS] -- COMMAND...",
            "Measures the command under the system allocator, the baseline and nodalloc,\n"
            "taking turns, after a warm-up. With --load, the command is a server.\n"
            "\n"
            "  --against NAME_OR_PATH\n"
            "                       judge against the allocator that you run today\n"
            "  --with NAME_OR_PATH  add another allocator: jemalloc, mimalloc, tcmalloc, ...\n"
            "  --with-env NAME=VALUE\n"
            "                       a variable for the --with or --against before it\n"
            "  --runs N|auto        measured runs of each (default 5); auto goes on until\n"
            "                       the verdict is clear or the time is up\n"
            "  --time DURATION      the time for --runs auto (default 5min)\n"
            "  --set OPTION=A,B,C   try each value; several of these try every "
            "combination\n" MEASURING_FLAGS,
            "  nodalloc compare --runs auto --against jemalloc \\\n"
            "      --with-env MALLOC_CONF=background_thread:true -- python3 job.py\n"
            "  nodalloc compare --runs 10 --set cache_max=1M,4M,16M -- sort < big.txt\n"
            "  nodalloc compare --ready 'redis-cli -s r.sock ping' \\\n"
            "      --load 'redis-benchmark -s r.sock -q -t set' --metric '([0-9.]+) req' \\\n"
            "      -- redis-server --port 0 --unixsocket r.sock --save ''\n",
        },
    [TUNE] =
        {
            "tune [--for time|memory] [--time DURATION] [compare's flags]\n"
            "           [OPTIONS] -- COMMAND...",
            "Finds nodalloc's best settings for the command, which it runs many times. It\n"
            "prints them as lines for an environment file, or none if the defaults are as\n"
            "good. Progress, the gain and its cost go to standard error. An option that you\n"
            "set stays as it is. With --load, the command is a server.\n"
            "\n"
            "  --for time|memory    what to improve (default time)\n"
            "  --time DURATION      end within this time (default 5min)\n"
            "  --set OPTION=A,B,C   try these values instead of tune's own for the option\n"
            "  --runs N|auto        the most runs of a setting in each stage\n"
            "  --against NAME_OR_PATH\n"
            "                       show the result beside the allocator that you run today\n"
            "  --with NAME_OR_PATH  or beside any other\n"
            "  --with-env NAME=VALUE\n"
            "                       a variable for the --with or --against before "
            "it\n" MEASURING_FLAGS,
            "  nodalloc tune -- python3 job.py > job.env\n"
            "  nodalloc tune --for memory --time 10min --load ./traffic.sh -- ./server\n",
        },
    [TOPOLOGY] =
        {
            "topology [--json | --env] [OPTIONS]",
            "Shows the nodes, their CPUs, memory and distances, and the arenas that the\n"
            "present options give.\n"
            "\n"
            "  --json               write them as JSON\n"
            "  --env                print the variable in which 'nodalloc run' hands on what\n"
            "                       hwloc found, for a unit file that preloads the library\n",
            "  nodalloc topology --arenas l3\n",
        },
    [OPTIONS] =
        {
            "options [--json] [OPTIONS]",
            "Lists each option with its meaning, default and present value, and flags a bad\n"
            "one.\n"
            "\n"
            "  --json               write them as JSON\n",
            "  NODALLOC_CACHE_MAX=4M nodalloc options\n",
        },
    [STATS] =
        {
            "stats TARGET [--json | --prometheus [--full]] [--output FILE]",
            "Prints the report of a running process, or a table of several. They need no\n"
            "option, and are not stopped. You need the right to trace them.\n"
            "\n"
            "  --json               write it as JSON, with the keys of NODALLOC_STATS=json\n"
            "  --prometheus         write it in Prometheus's text format\n"
            "  --full               of several processes too, add arenas and size classes\n"
            "  --output FILE        replace this file whole, instead of printing\n"
            "\n" TARGET_FLAGS ALL_FLAG,
            "  nodalloc stats 4242 --json\n"
            "  nodalloc stats --unit nginx --prometheus --output nginx.prom\n",
        },
    [TOP] =
        {
            "top [TARGET]",
            "Shows where a running process's memory is, or lists several processes, and\n"
            "updates each second. With no target it lists all that run under nodalloc. Into\n"
            "a pipe or a file, it prints the view once.\n"
            "\n" TARGET_FLAGS ALL_FLAG,
            "  nodalloc top 4242\n"
            "  nodalloc top --tree 4242\n",
        },
    [SET] =
        {
            "set TARGET OPTION=VALUE... [--wait DURATION]",
            "Changes options of running processes, at their next allocation. An empty value\n"
            "means the default.\n"
            "\n" WAIT_FLAG "\n" TARGET_FLAGS,
            "  nodalloc set 4242 purge_delay=0 cache_max=1M\n",
        },
    [PURGE] =
        {
            "purge TARGET [--wait DURATION]",
            "Has running processes give their free memory back to the kernel, at their next\n"
            "allocation.\n"
            "\n" WAIT_FLAG "\n" TARGET_FLAGS,
            "  nodalloc purge --unit nginx\n",
        },
    [PROFILE] =
        {
            "profile TARGET | FILE... [--output FILE] [--base FILE]\n"
            "           [--svg FILE] [--allocated]",
            "Prints who holds the memory, from running processes or saved profiles.\n"
            "Several merge into one. A process must be sampling: start it with\n"
            "'nodalloc run --profile', or use 'nodalloc set TARGET profile=on'.\n"
            "\n"
            "  --output FILE        save the profile, in pprof's format\n"
            "  --base FILE          show the growth since this saved profile\n"
            "  --svg FILE           draw a flame graph\n"
            "  --allocated          rank and draw all that was allocated, even if freed\n"
            "\n" TARGET_FLAGS,
            "  nodalloc profile 4242 --output monday.pb\n"
            "  nodalloc profile 4242 --base monday.pb --svg growth.svg\n",
        },
    [NUMA] =
        {
            "numa PID [--json]",
            "Shows on which nodes a running process's heap lies and its threads run, and\n"
            "what to set if they do not match. While the process samples, it also shows the\n"
            "functions that hold the memory. The process is not stopped.\n"
            "\n"
            "  --json               write it as JSON\n",
            "  nodalloc numa 4242\n",
        },
    [PLACE] =
        {
            "place PID FUNCTION NODES",
            "Moves the sampled blocks that a function has allocated, by itself or through\n"
            "others, while the process runs. Several nodes get them in turn. NODES is a list\n"
            "such as 1, 0,2-3, all or !0. Start the process with 'nodalloc run --profile'.\n",
            "  nodalloc place 4242 load_table 0-3\n",
        },
};

static const char *values_of(option_id id)
{
    static const char *const placeholders[] = {[TAKES_COUNT] = "COUNT",
                                               [TAKES_SIZE] = "SIZE",
                                               [TAKES_DURATION] = "DURATION",
                                               [TAKES_PATH] = "PATH"};
    const option *entry = &option_table[id];
    string_list values = {0};
    for (const option_word *each = entry->words; each->word != NULL; each++)
        string_list_add(&values, each->word);
    if (entry->kind != TAKES_WORDS)
        string_list_add(&values, placeholders[entry->kind]);
    if (entry->takes_nodes)
        string_list_add(&values, "MODE:NODES");
    return string_list_join(&values, "|");
}

static void print_options(void)
{
    puts("\nOPTIONS, which 'nodalloc options' explains. Each sets its NODALLOC_ variable:");
    for (option_id id = 0; id < OPTION_COUNT; id++)
        printf(flag_is_switch(id) ? "  --%-18s [%s]\n" : "  --%-18s %s\n", flag_name(id),
               values_of(id));
}

static void print_changeable(void)
{
    puts("\nOPTIONS that can change, which 'nodalloc options' explains:");
    for (option_id id = 0; id < OPTION_COUNT; id++) {
        if (option_table[id].changeable)
            printf("  %s=%s\n", option_table[id].name, values_of(id));
    }
}

void help_print_overview(void)
{
    for (subcommand action = 0; action < SUBCOMMAND_COUNT; action++)
        printf("%s nodalloc %s\n", action == 0 ? "Usage:" : "      ", pages[action].usage);
    puts("       nodalloc [SUBCOMMAND] --help\n"
         "       nodalloc --version\n"
         "\n"
         "nodalloc is a lock-free, NUMA-aware malloc.\n"
         "\n"
         "  run       run a program with nodalloc preloaded\n"
         "  compare   measure a program under several allocators and settings\n"
         "  tune      find the best settings for a program\n"
         "  topology  show the machine's nodes, and the arenas that they get\n"
         "  options   list each option with its meaning, default and present value\n"
         "  stats     print the report of a running process, or of a whole service\n"
         "  top       watch a running process's memory, or list all under nodalloc\n"
         "  set       change options of running processes\n"
         "  purge     have running processes give their free memory back\n"
         "  profile   show who holds a process's memory, by function and line\n"
         "  numa      show on which nodes a process's memory lies and its threads run\n"
         "  place     move a function's memory to other nodes");
    print_options();
    puts("\nExamples:");
    for (subcommand action = 0; action < SUBCOMMAND_COUNT; action++)
        fputs(pages[action].examples, stdout);
}

void help_print(subcommand action)
{
    printf("Usage: nodalloc %s\n\n%s", pages[action].usage, pages[action].description);
    if (action == SET)
        print_changeable();
    else if (!subcommand_is_about_process(action))
        print_options();
    printf("\nExamples:\n%s", pages[action].examples);
}
