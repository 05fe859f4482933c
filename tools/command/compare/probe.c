#include "tools/command/compare/probe.h"

#include <dlfcn.h>
#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

static probe_record record;
static char log_path[PATH_MAX];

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
static bool append_record(void)
{
    int fd = open(log_path, O_WRONLY | O_APPEND | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool written = write(fd, &record, sizeof record) == sizeof record;
    close(fd);
    return written;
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
    append_record();
    errno = saved_errno;
}

__attribute__((destructor)) static void record_end(void)
{
    record.ending = true;
    if (record.pid == getpid() && record.pid == getsid(0))
        append_record();
}
