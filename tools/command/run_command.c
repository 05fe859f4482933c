/* nodalloc run. It ends in exec, so the process id, signals and exit status are the program's. */
#include <err.h>
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "tools/command/commands.h"
#include "tools/command/hwloc_answer.h"
#include "tools/command/libraries.h"
#include "tools/command/program.h"

void run_command(const arguments *given)
{
    const char *library = library_own(given->baseline ? LIBRARY_BASELINE : LIBRARY_EXTENDED);
    for (option_id id = 0; id < OPTION_COUNT; id++)
        if (given->baseline && given->flagged[id] && !option_table[id].baseline_obeys)
            warnx("warning: the baseline ignores --%s", flag_name(id));
    program_prepare_exec(program_find(given->command[0]));

    string_list assignments = library_preload(library);
    const char *machine_found = given->baseline ? NULL : hwloc_answer();
    if (machine_found != NULL)
        string_list_add(&assignments, machine_found);
    for (size_t i = 0; i < assignments.count; i++)
        if (putenv(assignments.items[i]) != 0)
            err(EXIT_FAILURE, "cannot set the environment");
    execvp(given->command[0], given->command);
    program_failed(given->command[0], errno);
}
