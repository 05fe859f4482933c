#include "tools/command/libraries.h"

#include <ctype.h>
#include <dlfcn.h>
#include <err.h>
#include <errno.h>
#include <glob.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tools/command/arguments.h"
#include "tools/command/elf_file.h"

static char *folder_of(const char *path)
{
    return dirname(formatted("%s", path));
}

static const char *file_name_of(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash != NULL ? slash + 1 : path;
}

/* NULL if the file cannot be read. Its own name is kept: a link outlasts the version behind it. */
static const char *absolute(const char *path)
{
    const char *folder = access(path, R_OK) == 0 ? realpath(folder_of(path), NULL) : NULL;
    return folder != NULL ? formatted("%s/%s", folder, file_name_of(path)) : NULL;
}

const char *library_own(const char *name)
{
    const char *self = realpath("/proc/self/exe", NULL);
    if (self == NULL)
        err(EXIT_FAILURE, "cannot find %s without /proc/self/exe", name);
    const char *beside = folder_of(self);
    const char *installed = formatted("%s/%s", beside, LIBRARIES_FROM_COMMAND);
    /* A package for run time alone has only the name with the version. */
    const char *paths[] = {
        formatted("%s/%s", beside, name),
        formatted("%s/%s", installed, name),
        formatted("%s/%s.%s", installed, name, LIBRARY_VERSION),
    };
    for (size_t i = 0; i < sizeof paths / sizeof *paths; i++) {
        const char *found = absolute(paths[i]);
        if (found != NULL)
            return found;
    }
    errx(EXIT_FAILURE, "cannot find %s in %s or %s", name, quoted(beside), quoted(installed));
}

/* The loader's own list, and the folders that it usually knows only through its cache. */
static string_list library_folders(void)
{
    string_list folders = {0};
    void *self = dlopen(NULL, RTLD_LAZY);
    Dl_serinfo size;
    if (self != NULL && dlinfo(self, RTLD_DI_SERINFOSIZE, &size) == 0) {
        Dl_serinfo *search = allocate(size.dls_size, 1);
        *search = size;
        const Dl_serpath *paths = search->dls_serpath;
        if (dlinfo(self, RTLD_DI_SERINFO, search) == 0)
            for (size_t i = 0; i < search->dls_cnt; i++)
                string_list_add(&folders, paths[i].dls_name);
    }
    string_list_add(&folders, "/usr/local/lib");
    string_list_add(&folders, "/usr/local/lib64");
    return folders;
}

static const char *first_allocator(const char *pattern)
{
    glob_t matches = {0};
    const char *found = NULL;
    if (glob(pattern, 0, NULL, &matches) == 0)
        for (size_t i = 0; found == NULL && i < matches.gl_pathc; i++)
            if (elf_inspect(matches.gl_pathv[i]).defines_malloc)
                found = absolute(matches.gl_pathv[i]);
    globfree(&matches);
    return found;
}

static const char *search_by_name(const char *name)
{
    /* TCMalloc and TBB put their plain malloc in a library with a longer name. */
    static const char *const endings[] = {"_minimal.so*", "_proxy.so*", ".so*", ""};
    if (name[0] == '\0' || strpbrk(name, "*?[") != NULL)
        return NULL;
    const char *prefix = strncmp(name, "lib", strlen("lib")) == 0 ? "" : "lib";
    string_list folders = library_folders();
    const char *found = NULL;
    for (size_t i = 0; found == NULL && i < folders.count; i++)
        for (size_t k = 0; found == NULL && k < sizeof endings / sizeof *endings; k++)
            found =
                first_allocator(formatted("%s/%s%s%s", folders.items[i], prefix, name, endings[k]));
    return found;
}

const char *library_peer(const char *flag, const char *name_or_path)
{
    if (strchr(name_or_path, '/') == NULL && !elf_inspect(name_or_path).defines_malloc) {
        char *name = formatted("%s", name_or_path);
        const char *found = search_by_name(name);
        for (char *letter = name; *letter != '\0'; letter++)
            *letter = (char)tolower((unsigned char)*letter);
        if (found == NULL)
            found = search_by_name(name);
        if (found == NULL)
            usage_error("--%s %s: no such allocator is installed; install it, or give the path "
                        "of its library",
                        flag, quoted(name_or_path));
        return found;
    }
    const char *path = absolute(name_or_path);
    if (path == NULL)
        usage_error("--%s %s: %s", flag, quoted(name_or_path), strerror(errno));
    if (!elf_inspect(path).defines_malloc)
        usage_error("--%s %s: this is not a library for this machine that defines malloc", flag,
                    quoted(name_or_path));
    return path;
}

static const char *preloaded_without_nodalloc(void)
{
    const char *rest = getenv("LD_PRELOAD");
    string_list kept = {0};
    while (rest != NULL && *rest != '\0') {
        size_t length = strcspn(rest, PRELOAD_SEPARATORS);
        const char *name = file_name_of(formatted("%.*s", (int)length, rest));
        length += strspn(rest + length, PRELOAD_SEPARATORS);
        if (strstr(name, LIBRARY_EXTENDED) != name && strstr(name, LIBRARY_BASELINE) != name)
            string_list_add(&kept, formatted("%.*s", (int)length, rest));
        rest += length;
    }
    return string_list_join(&kept, "");
}

static void assign(string_list *assignments, const char *name, const char *first, const char *last)
{
    bool both = first != NULL && first[0] != '\0' && last[0] != '\0';
    string_list_add(assignments, formatted("%s=%s%s%s", name, first != NULL ? first : "",
                                           both ? ":" : "", last));
}

string_list library_preload(const char *library)
{
    string_list assignments = {0};
    if (library != NULL && strpbrk(library, PRELOAD_SEPARATORS) != NULL) {
        const char *folder = folder_of(library);
        if (strpbrk(folder, FOLDER_SEPARATORS) != NULL ||
            strpbrk(file_name_of(library), PRELOAD_SEPARATORS) != NULL)
            errx(EXIT_FAILURE, "the loader would split the path %s; move or rename the library",
                 quoted(library));
        assign(&assignments, "LD_LIBRARY_PATH", getenv("LD_LIBRARY_PATH"), folder);
        library = file_name_of(library);
    }
    assign(&assignments, "LD_PRELOAD", library, preloaded_without_nodalloc());
    return assignments;
}
