#include "topology/kernel/inherited.h"

#include <string.h>

#include "topology/base/phrase.h"
#include "topology/kernel/kernel_file.h"
#include "topology/topology.h"

enum {
    /* Holds an address and a policy. The kernel walks the pages of each mapping that a read
     * reaches, so a longer one would cost more. */
    FIRST_MAPPING_SIZE = 96,
    LONGEST_POLICY = 63, /* the kernel cuts a policy's text here */
    CPUS_PER_DIGIT = 4,
};

/* "ff,ffffffff" is as wide as the kernel's own masks. */
static uint32_t width_of_mask(const char *mask)
{
    uint32_t width = 0;
    for (; *mask != '\0' && width < ID_LIMIT; mask++)
        width += *mask != ',' ? CPUS_PER_DIGIT : 0;
    return width;
}

static void read_status_line(const char *line, void *context)
{
    inheritance *self = context;
    if (phrase_skip(&line, "Seccomp:\t"))
        self->unfiltered = *line == '0';
    else if (phrase_skip(&line, "Cpus_allowed:\t"))
        self->cpu_limit = width_of_mask(line);
    else if (phrase_skip(&line, "Cpus_allowed_list:\t"))
        id_set_parse(&self->cpus, line);
    else if (phrase_skip(&line, "Mems_allowed_list:\t"))
        id_set_parse(&self->allowed, line);
}

/* `policy` is such as "bind=static:0,2-3", and holds node ids even if it was given as relative. */
static void read_binding(inheritance *self, char *policy)
{
    size_t length = 0;
    while (policy[length] > ' ')
        length++;
    policy[length] = '\0';
    /* The last number of a list that was cut may lack digits, and any later node may be in it. */
    char *cut = length >= LONGEST_POLICY ? strrchr(policy, ',') : NULL;
    if (cut != NULL)
        *cut = '\0';
    const char *nodes = strchr(policy, ':');
    self->binds = nodes != NULL && id_set_parse(&self->bound, nodes + 1);
    for (uint32_t id = id_set_limit(&self->bound); cut != NULL && id < MAX_NODES; id++)
        id_set_add(&self->bound, id);
}

/* The first mapping is the program's file. It has no policy of its own, so it shows the thread's.
 */
static void read_policy(inheritance *self, const char *numa_maps)
{
    char line[FIRST_MAPPING_SIZE];
    char *policy = kernel_file_read(numa_maps, line, sizeof line) ? strchr(line, ' ') : NULL;
    if (policy == NULL)
        return;
    const char *mode = ++policy;
    self->has_policy = !phrase_skip(&mode, "default");
    if (phrase_skip(&mode, "bind"))
        read_binding(self, policy);
}

void inheritance_read_from(inheritance *self, const char *status, const char *numa_maps)
{
    *self = (inheritance){0};
    kernel_file_visit_lines(status, read_status_line, self);
    read_policy(self, numa_maps);
}

void inheritance_read(inheritance *self)
{
    inheritance_read_from(self, "/proc/self/status", "/proc/self/numa_maps");
}
