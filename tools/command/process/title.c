#include "tools/command/process/title.h"

#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "tools/command/process/proc_file.h"

static bool starts_with(const char *string, const char *prefix)
{
    return strncmp(string, prefix, strlen(prefix)) == 0;
}

/* Whether the word is what the program was started by: its path, or its file's name, which may have
 * had a version after it. */
static bool names_program(const remote *process, const char *word)
{
    char link[PROC_PATH_BYTES];
    char program[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/%d/exe", process->thread);
    bool is_path = strchr(word, '/') != NULL && strpbrk(word, " :") == NULL;
    return is_path || (readlink(link, program, sizeof program - 1) > 0 &&
                       strchr(word, ':') == NULL && starts_with(basename(program), basename(word)));
}

/* A process sets its title by writing over its first argument, and may fill the rest with spaces.
 */
void title_of(const remote *process, char title[TITLE_BYTES])
{
    char first[PATH_MAX];
    proc_read(process->thread, "cmdline", first, sizeof first);
    for (size_t length = strlen(first); length > 0 && first[length - 1] == ' ';)
        first[--length] = '\0';

    const char *best = first;
    if (first[0] == '\0' || names_program(process, first)) {
        /* The kernel's name is cut short, but the process may have changed it. */
        bool was_cut = strlen(process->name) == REMOTE_NAME_BYTES - 1 &&
                       starts_with(basename(first), process->name);
        best = was_cut ? basename(first) : process->name;
    } else if (first[0] == '/') { /* as in "/usr/bin/redis-server *:6379" */
        best = (const char *)memrchr(first, '/', strcspn(first, " ")) + 1;
    }
    snprintf(title, TITLE_BYTES, "%.*s", TITLE_BYTES - 1, best);
}
