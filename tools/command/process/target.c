#include "tools/command/process/target.h"

#include <dirent.h>
#include <err.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tools/command/process/control_group.h"
#include "tools/command/process/proc_file.h"
#include "tools/command/process/remote.h"

enum { MOST_SHOWN_PIDS = 4 };

void pid_list_add(pid_list *self, pid_t pid)
{
    APPEND(self->items, self->count, pid);
}

bool pid_list_parse(pid_list *self, const char *word)
{
    static const char separators[] = ", \t\n";
    size_t before = self->count;
    char *rest = NULL;
    pid_t pid = 0;
    for (char *each = strtok_r(formatted("%s", word), separators, &rest); each != NULL;
         each = strtok_r(NULL, separators, &rest)) {
        if (!remote_parse_pid(each, &pid)) {
            self->count = before;
            break;
        }
        pid_list_add(self, pid);
    }
    return self->count > before;
}

char *target_words(const target *self)
{
    string_list words = {0};
    if (self->all)
        string_list_add(&words, "--all");
    for (size_t i = 0; i < self->units.count; i++)
        string_list_add(&words, formatted("--unit %s", shell_word(self->units.items[i])));
    for (size_t i = 0; i < self->cgroups.count; i++)
        string_list_add(&words, formatted("--cgroup %s", shell_word(self->cgroups.items[i])));
    for (size_t i = 0; i < self->trees.count; i++)
        string_list_add(&words, formatted("--tree %d", self->trees.items[i]));
    if (self->pids.count > MOST_SHOWN_PIDS)
        string_list_add(&words, "PID...");
    for (size_t i = 0; i < self->pids.count && self->pids.count <= MOST_SHOWN_PIDS; i++)
        string_list_add(&words, formatted("%d", self->pids.items[i]));
    return printable(string_list_join(&words, " "));
}

static void add_all(pid_list *found)
{
    DIR *processes = opendir("/proc");
    if (processes == NULL)
        err(EXIT_FAILURE, "cannot list /proc");
    pid_t pid = 0;
    for (struct dirent *each; (each = readdir(processes)) != NULL;) {
        if (remote_parse_pid(each->d_name, &pid))
            pid_list_add(found, pid);
    }
    closedir(processes);
}

typedef struct {
    pid_t pid, parent; /* the parent is 0 once the process has been taken */
} kinship;

static const char *add_trees(pid_list *found, const pid_list *roots)
{
    size_t next = found->count;
    int64_t parent = 0;
    for (size_t i = 0; i < roots->count; i++) {
        if (!proc_stat_field(roots->items[i], STAT_PARENT, &parent))
            return formatted("there is no process %d", roots->items[i]);
        pid_list_add(found, roots->items[i]);
    }
    pid_list all = {0};
    add_all(&all);
    kinship *family = allocate(all.count + 1, sizeof *family);
    for (size_t i = 0; i < all.count; i++) {
        if (proc_stat_field(all.items[i], STAT_PARENT, &parent))
            family[i] = (kinship){all.items[i], (pid_t)parent};
    }
    for (; next < found->count; next++) {
        for (size_t i = 0; i < all.count; i++) {
            if (family[i].parent != found->items[next])
                continue;
            family[i].parent = 0;
            pid_list_add(found, family[i].pid);
        }
    }
    free(family);
    free(all.items);
    return NULL;
}

const char *target_search(const target *self, pid_list *found)
{
    if (self->all)
        add_all(found);
    const char *fault = self->trees.count != 0 ? add_trees(found, &self->trees) : NULL;
    for (size_t i = 0; i < self->cgroups.count && fault == NULL; i++)
        fault = control_group_list(self->cgroups.items[i], found);
    for (size_t i = 0; i < self->units.count && fault == NULL; i++)
        fault = control_group_list_unit(self->units.items[i], found);
    size_t kept = 0;
    pid_t own = getpid();
    for (size_t i = 0; i < found->count; i++) {
        if (found->items[i] != own)
            found->items[kept++] = found->items[i];
    }
    found->count = kept;
    return fault;
}
