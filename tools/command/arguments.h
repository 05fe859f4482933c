/* The command line. Flags that name an option go straight into the environment. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "tools/command/compare/compare_flags.h"
#include "tools/command/process/target.h"
#include "tools/command/profile/profile_command.h"
#include "tools/command/words.h"

enum { EXIT_USAGE = 2 };

typedef enum {
    RUN,
    COMPARE,
    TUNE,
    TOPOLOGY,
    OPTIONS,
    STATS,
    TOP,
    SET,
    PURGE,
    PROFILE,
    NUMA,
    PLACE,
    SUBCOMMAND_COUNT
} subcommand;

/* Those that are about a process that runs already take no option as a flag, and their flags may
 * follow their other words. */
static inline bool subcommand_is_about_process(subcommand action)
{
    return action >= STATS;
}

typedef enum {
    FORMAT_TEXT,
    FORMAT_JSON,
    FORMAT_CSV,
    FORMAT_PROMETHEUS,
    FORMAT_VARIABLE
} output_format;

typedef struct {
    subcommand action;
    output_format format;
    bool baseline;
    bool flagged[OPTION_COUNT]; /* the option was given as a flag */
    compare_flags compare;      /* of `tune` too */
    char **command;             /* ends with NULL */

    target target;
    pid_t pid;            /* if the target is one process; else 0 */
    string_list operands; /* the other words of a subcommand about a process */
    uint64_t wait_ms;
    const char *output; /* NULL for standard output */
    bool full;
    profile_flags profile;
} arguments;

/* Does not return after --help, --version or a usage error. */
arguments arguments_parse(int count, char **words);

__attribute__((noreturn, format(printf, 1, 2))) void usage_error(const char *format, ...);

/* Whether the option's flag may stand alone, to mean "on". */
bool flag_is_switch(option_id id);
