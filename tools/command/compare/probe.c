#include "tools/command/compare/probe.h"

#include <dlfcn.h>
#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tools/command/compare/heap_figures.h"

static probe_record record;
static char log_path[PATH_MAX];
static char figures_path[PATH_MAX]; /* empty unless they are wanted */
static stat_getter *get_stat;       /* NULL under another allocator */

/* A program that is not position-independent, and takes malloc's address, has a stub by that name.
 * The stub leads to the next definition. */
static const char *malloc_provider(void)
{
    Dl_info found;
    const Elf64_Sym *symbol = NULL;
    if (dladdr1(dlsym(RTLD_DEFAULT, "malloc"), &found, (void **)&symbol, RTLD_DL_SYMENT) == 0)
        return "";
    bool stub = symbol != NULL && symbol->st_shndx == SHN_UNDEF;
    return stub && dladdr(dlsym(RTLD_NEXT, "malloc"), &found) == 0 ? "" : found.dli_fname;
}

/* On failure the record is missing, which its reader takes for a library that was not loaded. */
static bool append(const char *path, const void *data, size_t size)
{
    int fd = open(path, O_WRONLY | O_APPEND | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool written = write(fd, data, size) == (ssize_t)size;
    close(fd);
    return written;
}

static void append_record(void)
{
    uint64_t aside = 0;
    record.stands_aside = get_stat != NULL && get_stat("standing_aside", &aside) == 0 && aside != 0;
    append(log_path, &record, sizeof record);
}

__attribute__((constructor)) static void record_start(void)
{
    int saved_errno = errno;
    Dl_info self;
    if (dladdr(&record, &self) != 0)
        snprintf(log_path, sizeof log_path, "%s" PROBE_LOG_SUFFIX, self.dli_fname);

    const char *provider = malloc_provider();
    struct stat file;
    if (stat(provider, &file) == 0) {
        record.device = file.st_dev;
        record.inode = file.st_ino;
    }
    snprintf(record.provider, sizeof record.provider, "%s", basename(provider));
    prctl(PR_GET_NAME, record.process);
    record.pid = getpid();
    const char *wanted = getenv(PROBE_FIGURES_VARIABLE);
    if (wanted != NULL)
        snprintf(figures_path, sizeof figures_path, "%s", wanted);
    /* A look-up that fails would allocate, and leave a message for the program's dlerror. */
    if (strstr(record.provider, "nodalloc") != NULL)
        get_stat = (stat_getter *)dlsym(RTLD_DEFAULT, "nodalloc_get_stat");
    append_record();
    errno = saved_errno;
}

__attribute__((destructor)) static void record_end(void)
{
    record.ending = true;
    if (record.pid == getpid() && record.pid == getsid(0))
        append_record();
    if (get_stat != NULL && figures_path[0] != '\0') {
        heap_figures figures = heap_figures_read(get_stat);
        append(figures_path, &figures, sizeof figures);
    }
}
