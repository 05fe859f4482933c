#include "tools/command/tune/survey.h"

#include <err.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "src/nodalloc.h"
#include "tools/command/process/snapshot.h"

static survey found;

static void take_in(const heap_figures *figures)
{
    found.was_read = true;
    for (heap_figure each = 0; each < FIGURE_COUNT; each++)
        if (figures->of[each] > found.most.of[each])
            found.most.of[each] = figures->of[each];
}

static void read_subject(void *figures)
{
    *(heap_figures *)figures = heap_figures_read(nodalloc_get_stat);
}

static void read_living(pid_t pid)
{
    remote subject;
    heap_figures figures;
    if (snapshot_open(&subject, pid) == REMOTE_OK &&
        snapshot_read(&subject, read_subject, &figures) == REMOTE_OK)
        take_in(&figures);
}

static void read_tree(pid_t keeper)
{
    tree_visit(keeper, read_living);
}

survey survey_take(runner *runs, contender *row)
{
    const char *path = formatted("%s/figures", runs->log.folder);
    int fd = open(path, O_RDONLY | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (fd < 0 || setenv(PROBE_FIGURES_VARIABLE, path, 1) != 0)
        err(EXIT_FAILURE, "cannot write %s", quoted(path));
    runs->watcher = read_tree;
    found.run = turn_take(runs, row, WARM_UP, "reading the report");
    runs->watcher = NULL;
    unsetenv(PROBE_FIGURES_VARIABLE);

    for (heap_figures figures; read(fd, &figures, sizeof figures) == sizeof figures;)
        take_in(&figures);
    close(fd);
    unlink(path);
    return found;
}
