#include "tools/command/program.h"

#include <err.h>
#include <errno.h>
#include <paths.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "src/loader/aside.h"
#include "tools/command/elf_file.h"
#include "tools/command/words.h"

enum { EXIT_CANNOT_RUN = 126, EXIT_NOT_FOUND = 127 };

/* The kernel's limits on "#!". */
enum { MOST_INTERPRETERS = 4, FIRST_LINE_BYTES = 256 };

void program_failed(const char *name, int error)
{
    errx(error == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN, "cannot run %s: %s", quoted(name),
         strerror(error));
}

/* 0, or why the file cannot be run. */
static int check_file(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return errno;
    return S_ISREG(status.st_mode) && eaccess(path, X_OK) == 0 ? 0 : EACCES;
}

const char *program_find(const char *name)
{
    if (strchr(name, '/') != NULL || name[0] == '\0') {
        int error = check_file(name);
        if (error != 0)
            program_failed(name, error);
        return name;
    }
    const char *search = getenv("PATH");
    char *folders = formatted("%s", search != NULL ? search : _PATH_DEFPATH);
    int reason = ENOENT;
    while (folders != NULL) {
        const char *folder = strsep(&folders, ":");
        char *path = formatted("%s/%s", folder[0] != '\0' ? folder : ".", name);
        int error = check_file(path);
        if (error == 0)
            return path;
        if (error == EACCES && access(path, F_OK) == 0)
            reason = EACCES;
    }
    program_failed(name, reason);
}

/* NULL unless the file is a script. */
static const char *interpreter_of(const char *path)
{
    char line[FIRST_LINE_BYTES] = "";
    FILE *file = check_file(path) == 0 ? fopen(path, "re") : NULL;
    if (file == NULL)
        return NULL;
    bool is_script = fgets(line, sizeof line, file) != NULL && strncmp(line, "#!", 2) == 0;
    fclose(file);
    const char *start = line + 2 + strspn(line + 2, " \t");
    return is_script ? formatted("%.*s", (int)strcspn(start, " \t\n"), start) : NULL;
}

static const char *obstacle_in_contents(elf_facts facts)
{
    if (!facts.is_elf)
        return NULL;
    if (!facts.native)
        return "is built for another processor or word size, so it cannot load nodalloc";
    if (!facts.dynamic)
        return "is statically linked, so preloading has no effect; link it with libnodalloc.a";
    if (facts.musl)
        return "uses musl, and nodalloc needs glibc";
    if (facts.sanitizer != NULL)
        return formatted("is built with %s, which keeps the heap, so nodalloc stands aside",
                         facts.sanitizer);
    return facts.defines_malloc ? "has its own malloc, which preloading cannot replace" : NULL;
}

static const char *obstacle_in_privileges(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return NULL;
    if ((status.st_mode & S_ISUID) != 0)
        return "is set-user-ID, so preloading has no effect unless its owner runs it";
    if ((status.st_mode & S_ISGID) != 0 && (status.st_mode & S_IXGRP) != 0)
        return "is set-group-ID, so preloading has no effect unless its group runs it";
    if (getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0)
        return "has file capabilities, so preloading has no effect";
    return NULL;
}

static const char *file_that_runs(const char *path)
{
    for (int depth = 0; depth < MOST_INTERPRETERS; depth++) {
        const char *interpreter = interpreter_of(path);
        if (interpreter == NULL)
            break;
        path = interpreter;
    }
    return path;
}

/* Returns whether there was one. */
static bool warn_of_obstacle(const char *path, elf_facts facts)
{
    const char *obstacle = obstacle_in_contents(facts);
    if (obstacle == NULL)
        obstacle = obstacle_in_privileges(path);
    if (obstacle != NULL)
        warnx("warning: %s %s", quoted(path), obstacle);
    return obstacle != NULL;
}

void program_warn_of_obstacle(const char *path)
{
    path = file_that_runs(path);
    elf_facts facts = elf_inspect(path);
    if (!warn_of_obstacle(path, facts) && facts.needs_mimalloc)
        warnx("warning: %s is linked with mimalloc, so nodalloc stands aside", quoted(path));
}

static void set_variable(const char *name, const char *value)
{
    if (setenv(name, value, true) != 0)
        err(EXIT_FAILURE, "cannot set the environment");
}

void program_prepare_exec(const char *path)
{
    path = file_that_runs(path);
    elf_facts facts = elf_inspect(path);
    if (!warn_of_obstacle(path, facts))
        set_variable(ASIDE_RUN_VARIABLE, formatted("%d", getpid()));
    /* GCC's AddressSanitizer would refuse to start behind a preloaded library. */
    const char *options = getenv("ASAN_OPTIONS");
    if (facts.sanitizer != NULL)
        set_variable("ASAN_OPTIONS",
                     formatted("verify_asan_link_order=0:%s", options != NULL ? options : ""));
}
