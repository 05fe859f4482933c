/* The `nodalloc` command. */
#include <err.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tools/command/commands.h"

/* Results that were lost, as on a full disk, must not pass for success. */
static void check_output(void)
{
    if (fflush(stdout) != 0 || ferror(stdout)) {
        warnx("cannot write to standard output");
        _exit(EXIT_FAILURE);
    }
}

static int show_topology(bool json)
{
    option_values options;
    options_read(&options, environ);
    return topology_command(&options, json);
}

static int dispatch(int count, char **words)
{
    atexit(check_output);
    arguments given = arguments_parse(count, words);
    switch (given.action) {
    case RUN:
        run_command(&given);
    case COMPARE:
        return compare_command(&given);
    case TUNE:
        return tune_command(&given);
    case TOPOLOGY:
        if (given.format == FORMAT_VARIABLE)
            return topology_variable_command();
        return show_topology(given.format == FORMAT_JSON);
    case STATS:
        return stats_command(&given);
    case TOP:
        return top_command(&given);
    case SET:
        return set_command(&given);
    case PURGE:
        return purge_command(&given);
    case PROFILE:
        return profile_command(&given.target, &given.operands, &given.profile);
    case NUMA:
        return numa_command(&given);
    case PLACE:
        return place_command(&given);
    default:
        return options_command(given.format == FORMAT_JSON);
    }
}

/* libnuma's constructor tries out memory policies, and a hardened service is killed for that. `run`
 * has no use for libnuma, so it becomes the program before any library's constructor runs. */
static void run_before_constructors(int count, char **words, char **environment)
{
    if (count < 2 || strcmp(words[1], "run") != 0)
        return;
    /* The C library's constructor would set these. */
    environ = environment;
    program_invocation_short_name = basename(words[0]);
    exit(dispatch(count, words));
}

__attribute__((section(".preinit_array"),
               used)) static void (*const earliest)(int, char **,
                                                    char **) = run_before_constructors;

int main(int count, char **words)
{
    return dispatch(count, words);
}
