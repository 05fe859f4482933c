/* The `nodalloc` command. */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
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

int main(int count, char **words)
{
    atexit(check_output);
    arguments given = arguments_parse(count, words);
    switch (given.action) {
    case RUN:
        run_command(&given);
    case COMPARE:
        return compare_command(&given);
    case TOPOLOGY:
        return show_topology(given.format == FORMAT_JSON);
    default:
        return options_command(given.format == FORMAT_JSON);
    }
}
