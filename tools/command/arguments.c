#include "tools/command/arguments.h"

#include <err.h>
#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tools/command/help.h"
#include "tools/command/process/remote.h"

enum {
    ALIKE_ENOUGH = 500,     /* half of option_likeness's scale */
    DEFAULT_WAIT_MS = 2000, /* most servers allocate in a timer at least once a second */
};

/* What getopt_long returns. An option's flag is FLAG_OPTION plus its id. */
enum {
    FLAG_OPERAND = 1,
    FLAG_HELP = 'h',
    FLAG_VERSION = UCHAR_MAX + 1,
    FLAG_BASELINE,
    FLAG_RUNS, /* from here to FLAG_SHOW_OUTPUT, they go to compare_flags_take */
    FLAG_TIME,
    FLAG_FOR,
    FLAG_AGAINST,
    FLAG_WITH_ENV,
    FLAG_ALSO,
    FLAG_WITH,
    FLAG_SET,
    FLAG_LOAD,
    FLAG_READY,
    FLAG_METRIC,
    FLAG_LOWER_IS_BETTER,
    FLAG_IDLE,
    FLAG_TIMEOUT,
    FLAG_SHOW_OUTPUT,
    FLAG_JSON,
    FLAG_CSV,
    FLAG_PROMETHEUS,
    FLAG_ENV,
    FLAG_FULL,
    FLAG_TREE,
    FLAG_CGROUP,
    FLAG_UNIT,
    FLAG_ALL,
    FLAG_WAIT,
    FLAG_OUTPUT,
    FLAG_BASE,
    FLAG_SVG,
    FLAG_ALLOCATED,
    FLAG_OPTION,
};

static const char *const subcommand_names[SUBCOMMAND_COUNT] = {
    [RUN] = "run",         [COMPARE] = "compare", [TUNE] = "tune", [TOPOLOGY] = "topology",
    [OPTIONS] = "options", [STATS] = "stats",     [TOP] = "top",   [SET] = "set",
    [PURGE] = "purge",     [PROFILE] = "profile", [NUMA] = "numa", [PLACE] = "place"};

enum { ABOUT_SERVICES = 1U << STATS | 1U << TOP | 1U << SET | 1U << PURGE | 1U << PROFILE };

enum { MEASURING = 1U << COMPARE | 1U << TUNE };

static const struct {
    struct option flag;
    unsigned subcommands; /* a bit for each that takes it */
} own_flags[] = {
    {{"help", no_argument, NULL, FLAG_HELP}, ~0U},
    {{"version", no_argument, NULL, FLAG_VERSION}, ~0U},
    {{"baseline", no_argument, NULL, FLAG_BASELINE}, 1U << RUN},
    {{"runs", required_argument, NULL, FLAG_RUNS}, MEASURING},
    {{"with", required_argument, NULL, FLAG_WITH}, MEASURING},
    {{"against", required_argument, NULL, FLAG_AGAINST}, MEASURING},
    {{"with-env", required_argument, NULL, FLAG_WITH_ENV}, MEASURING},
    {{"also", required_argument, NULL, FLAG_ALSO}, MEASURING},
    {{"time", required_argument, NULL, FLAG_TIME}, MEASURING},
    {{"for", required_argument, NULL, FLAG_FOR}, 1U << TUNE},
    {{"set", required_argument, NULL, FLAG_SET}, MEASURING},
    {{"load", required_argument, NULL, FLAG_LOAD}, MEASURING},
    {{"ready", required_argument, NULL, FLAG_READY}, MEASURING},
    {{"metric", required_argument, NULL, FLAG_METRIC}, MEASURING},
    {{"lower-is-better", no_argument, NULL, FLAG_LOWER_IS_BETTER}, MEASURING},
    {{"idle", required_argument, NULL, FLAG_IDLE}, MEASURING},
    {{"timeout", required_argument, NULL, FLAG_TIMEOUT}, MEASURING},
    {{"show-output", no_argument, NULL, FLAG_SHOW_OUTPUT}, MEASURING},
    {{"json", no_argument, NULL, FLAG_JSON},
     MEASURING | 1U << TOPOLOGY | 1U << OPTIONS | 1U << STATS | 1U << NUMA},
    {{"csv", no_argument, NULL, FLAG_CSV}, MEASURING},
    {{"prometheus", no_argument, NULL, FLAG_PROMETHEUS}, 1U << STATS},
    {{"env", no_argument, NULL, FLAG_ENV}, 1U << TOPOLOGY},
    {{"full", no_argument, NULL, FLAG_FULL}, 1U << STATS},
    {{"tree", required_argument, NULL, FLAG_TREE}, ABOUT_SERVICES},
    {{"cgroup", required_argument, NULL, FLAG_CGROUP}, ABOUT_SERVICES},
    {{"unit", required_argument, NULL, FLAG_UNIT}, ABOUT_SERVICES},
    {{"all", no_argument, NULL, FLAG_ALL}, 1U << STATS | 1U << TOP},
    {{"wait", required_argument, NULL, FLAG_WAIT}, 1U << SET | 1U << PURGE},
    {{"output", required_argument, NULL, FLAG_OUTPUT}, 1U << STATS | 1U << PROFILE},
    {{"base", required_argument, NULL, FLAG_BASE}, 1U << PROFILE},
    {{"svg", required_argument, NULL, FLAG_SVG}, 1U << PROFILE},
    {{"allocated", no_argument, NULL, FLAG_ALLOCATED}, 1U << PROFILE},
};

enum { OWN_FLAG_COUNT = sizeof own_flags / sizeof *own_flags };

static const char *help_to_try = "nodalloc --help";

void usage_error(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    vwarnx(format, values);
    va_end(values);
    fprintf(stderr, "Try '%s'.\n", help_to_try);
    exit(EXIT_USAGE);
}

bool flag_is_switch(option_id id)
{
    uint64_t parsed = 0;
    return (option_table[id].kind == TAKES_WORDS || id == OPTION_PROFILE) &&
           option_parse(id, "on", &parsed) == VALUE_GOOD;
}

/* The list ends with a NULL name. */
static struct option *flags_of(subcommand action)
{
    struct option *flags = allocate(OWN_FLAG_COUNT + OPTION_COUNT + 1, sizeof *flags);
    struct option *next = flags;
    for (size_t i = 0; i < OWN_FLAG_COUNT; i++)
        if ((own_flags[i].subcommands & 1U << action) != 0)
            *next++ = own_flags[i].flag;
    for (option_id id = 0; id < OPTION_COUNT && !subcommand_is_about_process(action); id++) {
        int takes = flag_is_switch(id) ? optional_argument : required_argument;
        *next++ = (struct option){flag_name(id), takes, NULL, FLAG_OPTION + (int)id};
    }
    return flags;
}

static void refuse_flag(const char *word, const struct option *flags)
{
    const char *name = word + strspn(word, "-");
    size_t length = strcspn(name, "=");
    if (optopt > UCHAR_MAX)
        usage_error("--%.*s takes no value", (int)length, name);

    const char *advice = "";
    size_t best = ALIKE_ENOUGH;
    for (; flags->name != NULL; flags++) {
        size_t likeness = option_likeness(name, length, flags->name);
        if (likeness > best) {
            best = likeness;
            advice = formatted("; the nearest is --%s", flags->name);
        }
    }
    usage_error("unknown flag %s%s", quoted(word), advice);
}

static bool takes_command(subcommand action)
{
    return action == RUN || action == COMPARE || action == TUNE;
}

static bool is_long_flag(const char *word)
{
    return strncmp(word, "--", 2) == 0;
}

/* A switch takes the next word unless that is a flag. getopt_long would only take "=VALUE". */
static const char *take_value_of_switch(subcommand action, option_id id, char **words)
{
    const char *next = words[optind];
    if (next == NULL || is_long_flag(next))
        return "on";
    uint64_t parsed = 0;
    if (takes_command(action) && option_parse(id, next, &parsed) == VALUE_BAD)
        usage_error("--%s %s; if it is the command to run, put -- before it", flag_name(id),
                    refusal(id, next));
    return words[optind++];
}

static const char *take_value(subcommand action, const struct option *flag, char **words)
{
    if (flag->has_arg == optional_argument && optarg == NULL)
        return take_value_of_switch(action, (option_id)(flag->val - FLAG_OPTION), words);
    if (optarg == words[optind - 1] && is_long_flag(optarg))
        usage_error("--%s needs a value", flag->name);
    return optarg;
}

static void set_option(arguments *self, option_id id, const char *value)
{
    uint64_t parsed = 0;
    if (option_parse(id, value, &parsed) == VALUE_BAD)
        usage_error("--%s %s", flag_name(id), refusal(id, value));
    if (setenv(variable_name(id), value, 1) != 0)
        err(EXIT_FAILURE, "cannot set %s", variable_name(id));
    self->flagged[id] = true;
}

static uint64_t parse_wait(const char *value)
{
    uint64_t wait_ms = 0;
    if (!option_parse_duration(value, "s", &wait_ms))
        usage_error("--wait %s is not valid: expected a duration such as 250ms, 10s or 2min",
                    quoted(value));
    return wait_ms;
}

static void set_format(arguments *self, output_format format)
{
    if (self->format != FORMAT_TEXT && self->format != format)
        usage_error("give either --json or %s", self->action == STATS      ? "--prometheus"
                                                : self->action == TOPOLOGY ? "--env"
                                                                           : "--csv");
    self->format = format;
}

__attribute__((noreturn)) static void show_version(void)
{
    puts("nodalloc " NODALLOC_VERSION);
    exit(EXIT_SUCCESS);
}

/* An empty name, as from a variable that is not set, must not stand for the whole machine. */
static void take_target_flag(target *self, int flag, const char *value)
{
    if (flag == FLAG_ALL)
        self->all = true;
    else if (flag == FLAG_TREE && !pid_list_parse(&self->trees, value))
        usage_error("--tree %s is not a process id", quoted(value));
    else if (value[0] == '\0')
        usage_error("--%s needs a value", flag == FLAG_UNIT ? "unit" : "cgroup");
    else if (flag != FLAG_TREE)
        string_list_add(flag == FLAG_UNIT ? &self->units : &self->cgroups, value);
}

static void take_flag(arguments *self, int flag, const char *value)
{
    switch (flag) {
    case FLAG_HELP:
        help_print(self->action);
        exit(EXIT_SUCCESS);
    case FLAG_VERSION:
        show_version();
    case FLAG_BASELINE:
        self->baseline = true;
        break;
    case FLAG_OUTPUT:
        self->output = self->profile.output = value;
        break;
    case FLAG_BASE:
        self->profile.base = value;
        break;
    case FLAG_SVG:
        self->profile.svg = value;
        break;
    case FLAG_ALLOCATED:
        self->profile.allocated = true;
        break;
    case FLAG_JSON:
    case FLAG_CSV:
        set_format(self, flag == FLAG_JSON ? FORMAT_JSON : FORMAT_CSV);
        break;
    case FLAG_PROMETHEUS:
        set_format(self, FORMAT_PROMETHEUS);
        break;
    case FLAG_ENV:
        set_format(self, FORMAT_VARIABLE);
        break;
    case FLAG_FULL:
        self->full = true;
        break;
    case FLAG_TREE:
    case FLAG_CGROUP:
    case FLAG_UNIT:
    case FLAG_ALL:
        take_target_flag(&self->target, flag, value);
        break;
    case FLAG_WAIT:
        self->wait_ms = parse_wait(value);
        break;
    default:
        set_option(self, (option_id)(flag - FLAG_OPTION), value);
    }
}

/* Stops at "--", or where a command to run begins. Returns the words from there on. */
static char **take_flags(arguments *self, int count, char **words)
{
    const struct option *flags = flags_of(self->action);
    const char *letters = subcommand_is_about_process(self->action) ? "-:h" : "+:h";
    for (;;) {
        const char *word = words[optind];
        int index = -1;
        int flag = getopt_long(count, words, letters, flags, &index);
        if (flag == -1)
            return words + optind;
        if (flag == '?')
            refuse_flag(word, flags);
        if (flag == ':')
            usage_error("%s needs a value", word);
        if (flag == FLAG_OPERAND) {
            string_list_add(&self->operands, word);
            continue;
        }
        bool has_value = index >= 0 && flags[index].has_arg != no_argument;
        const char *value = has_value ? take_value(self->action, &flags[index], words) : "";
        if (flag >= FLAG_RUNS && flag <= FLAG_SHOW_OUTPUT)
            compare_flags_take(&self->compare, flags[index].name, value);
        else
            take_flag(self, flag, value);
    }
}

static char *all_subcommands(void)
{
    string_list names = {0};
    for (subcommand action = 0; action < SUBCOMMAND_COUNT - 1; action++)
        string_list_add(&names, subcommand_names[action]);
    return formatted("%s or %s", string_list_join(&names, ", "),
                     subcommand_names[SUBCOMMAND_COUNT - 1]);
}

/* Takes the process ids off the front of the operands, and checks what follows them. */
static void take_pids(arguments *self)
{
    target *which = &self->target;
    string_list *words = &self->operands;
    while (words->count != 0 && pid_list_parse(&which->pids, words->items[0]))
        *words = (string_list){words->items + 1, words->count - 1};
    if (words->count != 0 && (self->action != SET || target_is_empty(which)))
        usage_error("%s is not a process id", quoted(words->items[0]));
    if (target_is_empty(which) && self->action != TOP)
        usage_error("the process id is missing; 'nodalloc top' lists the processes");
    if (self->action == SET && words->count == 0)
        usage_error("what to set is missing, as in: nodalloc set %s purge_delay=0",
                    target_words(which));
    if (self->full && self->format != FORMAT_PROMETHEUS)
        usage_error("--full needs --prometheus");
    self->pid = target_is_one_process(which) ? which->pids.items[0] : 0;
}

/* `numa` and `place` are about one process. */
static void take_one_pid(arguments *self)
{
    string_list *words = &self->operands;
    if (words->count == 0)
        usage_error("the process id is missing; 'nodalloc top' lists the processes");
    if (!remote_parse_pid(words->items[0], &self->pid))
        usage_error("%s is not a process id", quoted(words->items[0]));
    *words = (string_list){words->items + 1, words->count - 1};
    if (self->action == NUMA && words->count != 0)
        usage_error("numa takes one process id, and no argument such as %s",
                    quoted(words->items[0]));
    if (self->action == PLACE && words->count != 2)
        usage_error("place takes a function and nodes, as in: nodalloc place %d load_table 0-3",
                    self->pid);
}

static subcommand find_subcommand(const char *word)
{
    for (subcommand action = 0; action < SUBCOMMAND_COUNT; action++)
        if (strcmp(word, subcommand_names[action]) == 0)
            return action;
    usage_error("%s is not a subcommand: expected %s", quoted(word), all_subcommands());
}

arguments arguments_parse(int count, char **words)
{
    if (count < 2)
        usage_error("a subcommand is missing: expected %s", all_subcommands());
    const char *first = words[1];
    if (strcmp(first, "--version") == 0)
        show_version();
    if (strcmp(first, "--help") == 0 || strcmp(first, "-h") == 0 || strcmp(first, "help") == 0) {
        if (count > 2)
            help_print(find_subcommand(words[2]));
        else
            help_print_overview();
        exit(EXIT_SUCCESS);
    }

    arguments self = {.action = find_subcommand(first), .wait_ms = DEFAULT_WAIT_MS};
    help_to_try = formatted("nodalloc %s --help", first);
    self.command = take_flags(&self, count - 1, words + 1);
    if (subcommand_is_about_process(self.action)) {
        for (; *self.command != NULL; self.command++)
            string_list_add(&self.operands, *self.command);
        if (self.action == NUMA || self.action == PLACE)
            take_one_pid(&self);
        else if (self.action != PROFILE)
            take_pids(&self);
    }
    if (takes_command(self.action) && self.command[0] == NULL)
        usage_error("the command to run is missing, as in: nodalloc %s -- ls -l", first);
    if (!takes_command(self.action) && self.command[0] != NULL)
        usage_error("%s takes no argument such as %s", first, quoted(self.command[0]));
    return self;
}
