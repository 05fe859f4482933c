#include "tools/command/process/control_group.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <fts.h>
#include <limits.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tools/command/process/remote.h"

#define MEMBERS_FILE "cgroup.procs"

/* Version 2 alone, version 2 beside 1, and then those of version 1 that follow services. */
static const char *const hierarchies[] = {"/sys/fs/cgroup", "/sys/fs/cgroup/unified",
                                          "/sys/fs/cgroup/systemd", "/sys/fs/cgroup/memory",
                                          "/sys/fs/cgroup/pids"};

/* A group that has just been removed has none, and a threaded one leaves them to its parent. */
static bool add_members(const char *file_name, pid_list *found)
{
    FILE *file = fopen(file_name, "re");
    if (file == NULL)
        return errno == ENOENT || errno == ENODEV;
    char line[sizeof "2147483647\n"];
    pid_t pid = 0;
    while (fgets(line, sizeof line, file) != NULL) {
        line[strcspn(line, "\n")] = '\0';
        if (remote_parse_pid(line, &pid)) /* one of another PID namespace is 0 */
            pid_list_add(found, pid);
    }
    fclose(file);
    return true;
}

/* False if the folder is no control group. */
static bool add_folder(const char *hierarchy, const char *group, pid_list *found)
{
    char path[PATH_MAX];
    int length = snprintf(path, sizeof path, "%s%s%s/" MEMBERS_FILE, hierarchy,
                          hierarchy[0] != '\0' ? "/" : "", group);
    if (length >= PATH_MAX || access(path, F_OK) != 0)
        return false;
    *strrchr(path, '/') = '\0';
    FTS *walk = fts_open((char *[]){path, NULL},
                         FTS_PHYSICAL | FTS_COMFOLLOW | FTS_NOCHDIR | FTS_NOSTAT, NULL);
    if (walk == NULL)
        err(EXIT_FAILURE, "cannot read %s", quoted(path));
    for (FTSENT *each; (each = fts_read(walk)) != NULL;) {
        if (each->fts_info == FTS_DNR && each->fts_errno != ENOENT)
            errx(EXIT_FAILURE, "cannot read %s: %s", quoted(each->fts_path),
                 strerror(each->fts_errno));
        if (strcmp(each->fts_name, MEMBERS_FILE) == 0 && !add_members(each->fts_path, found))
            err(EXIT_FAILURE, "cannot read %s", quoted(each->fts_path));
    }
    fts_close(walk);
    return true;
}

static bool add_named(const char *group, pid_list *found)
{
    for (size_t i = 0; i < sizeof hierarchies / sizeof *hierarchies; i++) {
        if (add_folder(hierarchies[i], group, found))
            return true;
    }
    return false;
}

const char *control_group_list(const char *path, pid_list *found)
{
    bool exists = add_folder("", path, found) || add_named(path, found);
    return exists ? NULL : formatted("there is no control group %s", quoted(path));
}

/* Its output and errors come through `*answer`, which is NULL if it cannot be run. */
static pid_t start_systemctl(const char *unit, FILE **answer)
{
    *answer = NULL;
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        err(EXIT_FAILURE, "cannot run systemctl");
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDERR_FILENO);
    const char *words[] = {"systemctl", "show", "--property=ControlGroup", "--", unit, NULL};
    pid_t child = 0;
    int error = posix_spawnp(&child, words[0], &actions, NULL, (char **)words, environ);
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    if (error == 0)
        *answer = fdopen(ends[0], "r");
    else
        close(ends[0]);
    return child;
}

typedef struct {
    bool has_answered, has_group;
    char complaint[LINE_MAX];
} unit_answer;

/* A pattern gets a line for each unit that it matches. */
static void ask_systemd(const char *unit, pid_list *found, unit_answer *self)
{
    static const char key[] = "ControlGroup=";
    FILE *answer = NULL;
    pid_t child = start_systemctl(unit, &answer);
    if (answer == NULL)
        return;
    char line[PATH_MAX];
    while (fgets(line, sizeof line, answer) != NULL) {
        line[strcspn(line, "\n")] = '\0';
        bool has_key = strncmp(line, key, strlen(key)) == 0;
        const char *group = has_key ? line + strlen(key) : line;
        self->has_answered |= has_key;
        if (group[0] == '/')
            self->has_group |= add_named(group, found);
        else if (!has_key && line[0] != '\0')
            snprintf(self->complaint, sizeof self->complaint, "%.*s", LINE_MAX - 1, line);
    }
    fclose(answer);
    waitpid(child, NULL, 0);
}

/* Where systemd puts a service unless it is told otherwise. This serves in a container that sees
 * the host's groups and cannot reach its systemd. */
static bool add_usual_place(const char *unit, pid_list *found)
{
    char group[PATH_MAX];
    const char *const suffixes[] = {"", ".service"};
    for (size_t i = 0; i < sizeof suffixes / sizeof *suffixes; i++) {
        snprintf(group, sizeof group, "system.slice/%s%s", unit, suffixes[i]);
        if (unit[0] != '.' && strchr(unit, '/') == NULL && add_named(group, found))
            return true;
    }
    return false;
}

const char *control_group_list_unit(const char *name, pid_list *found)
{
    unit_answer answer = {0};
    ask_systemd(name, found, &answer);
    if (answer.has_group || (!answer.has_answered && add_usual_place(name, found)))
        return NULL;
    if (answer.has_answered)
        return formatted("the unit %s is not running: 'systemctl list-units' shows those that are",
                         quoted(name));
    return formatted("cannot find the unit %s, so try --cgroup; systemctl %s", quoted(name),
                     answer.complaint[0] != '\0' ? formatted("says %s", quoted(answer.complaint))
                                                 : "gave no answer");
}
