#include "tools/command/result_file.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tools/command/words.h"

enum { OPEN_FLAGS = O_WRONLY | O_CREAT | O_CLOEXEC };

bool result_is_standard_output(const char *path)
{
    return path != NULL && (strcmp(path, "-") == 0 || strcmp(path, "/dev/stdout") == 0);
}

/* The plain file that the path leads to or would make, or NULL. A link that the kernel would not
 * follow fails `access`, and those in /dev/fd stand for files that are open already. */
static const char *file_to_replace(const char *path, struct stat *old)
{
    if (lstat(path, old) != 0)
        return path;
    bool is_descriptor = S_ISLNK(old->st_mode) && (strncmp(path, "/dev/", strlen("/dev/")) == 0 ||
                                                   strncmp(path, "/proc/", strlen("/proc/")) == 0);
    if (is_descriptor || stat(path, old) != 0 || !S_ISREG(old->st_mode) || access(path, W_OK) != 0)
        return NULL;
    return realpath(path, NULL);
}

/* Its name is hidden, and has none of the endings that a collector looks for. */
static void open_draft(result_file *self, const struct stat *old)
{
    int folder_length = (int)(basename(self->target) - self->target);
    for (unsigned attempt = 0; self->fd < 0 && (attempt == 0 || errno == EEXIST); attempt++) {
        self->draft =
            formatted("%.*s.nodalloc.part%d-%u", folder_length, self->target, getpid(), attempt);
        self->fd = open(self->draft, OPEN_FLAGS | O_EXCL,
                        old->st_mode != 0 ? old->st_mode & ACCESSPERMS : DEFFILEMODE);
    }
    if (self->fd >= 0 && old->st_mode != 0) {
        (void)!fchown(self->fd, old->st_uid, old->st_gid); /* if we may */
        fchmod(self->fd, old->st_mode & ACCESSPERMS);
    }
}

result_file result_begin(const char *path)
{
    if (result_is_standard_output(path))
        return (result_file){.path = path, .fd = dup(STDOUT_FILENO)};
    struct stat old = {0};
    result_file self = {.path = path, .target = file_to_replace(path, &old), .fd = -1};
    if (self.target != NULL)
        open_draft(&self, &old);
    /* The file may be open to us in a folder that is closed. */
    if (self.fd < 0 && (self.target == NULL || errno == EACCES || errno == EROFS))
        self = (result_file){.path = path, .fd = open(path, OPEN_FLAGS | O_TRUNC, DEFFILEMODE)};
    if (self.fd < 0)
        err(EXIT_FAILURE, "cannot write %s", quoted(path));
    return self;
}

void result_end(const result_file *self, int error)
{
    if (close(self->fd) != 0 && error == 0)
        error = errno;
    if (self->draft != NULL && error == 0 && rename(self->draft, self->target) != 0)
        error = errno;
    if (self->draft != NULL && error != 0)
        unlink(self->draft);
    if (error != 0)
        errx(EXIT_FAILURE, "cannot write %s: %s", quoted(self->path), strerror(error));
}
