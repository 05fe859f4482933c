#include "tools/command/process/residence.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "arenas/base/numbers.h"
#include "tools/command/process/proc_file.h"

static void take_kib(const char *line, const char *key, uint64_t *bytes)
{
    if (strncmp(line, key, strlen(key)) == 0)
        *bytes += strtoull(line + strlen(key), NULL, 10) * KIB;
}

residence residence_of(const remote *process)
{
    residence self = {0};
    FILE *file = proc_open(process->thread, "status");
    if (file == NULL)
        return self;
    uint64_t reserved = 0; /* huge pages, which the kernel counts apart */
    char *line = NULL;
    for (size_t size = 0; getline(&line, &size, file) > 0;) {
        take_kib(line, "HugetlbPages:", &reserved);
        take_kib(line, "VmRSS:", &self.resident);
        take_kib(line, "RssAnon:", &self.anonymous);
        take_kib(line, "VmSwap:", &self.swapped);
        self.stopped |= strncasecmp(line, "State:\tT", strlen("State:\tT")) == 0;
    }
    free(line);
    fclose(file);
    self.resident += reserved;
    self.anonymous += reserved;
    return self;
}

void residence_shares(const remote *process, uint64_t *resident, uint64_t *pss)
{
    *resident = *pss = 0;
    FILE *file = proc_open(process->thread, "smaps_rollup");
    if (file == NULL) /* before Linux 4.14, and under gVisor */
        file = proc_open(process->thread, "smaps");
    if (file == NULL)
        return;
    char *line = NULL;
    for (size_t size = 0; getline(&line, &size, file) > 0;) {
        take_kib(line, "Rss:", resident);
        take_kib(line, "Pss:", pss);
    }
    free(line);
    fclose(file);
}
