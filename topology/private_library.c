#include "topology/private_library.h"

#include <dlfcn.h>
#include <gnu/lib-names.h>
#include <stdbool.h>
#include <stdio.h>

typedef void *dlmopen_function(Lmid_t, const char *, int);
typedef int trim_function(size_t);

static dlmopen_function *open_in;
static void *c_library;
static Lmid_t name_space;

/* The program must not find a failure of ours in dlerror. */
static void *checked(void *result)
{
    if (result == NULL)
        dlerror();
    return result;
}

static bool open_namespace(void)
{
    /* By name, because a reference to dlmopen makes every static link print a warning. */
    *(void **)&open_in = checked(dlsym(RTLD_DEFAULT, "dlmopen"));
    if (open_in == NULL)
        return false;
    c_library = checked(open_in(LM_ID_NEWLM, LIBC_SO, RTLD_NOW));
    if (c_library == NULL)
        return false;
    if (dlinfo(c_library, RTLD_DI_LMID, &name_space) != 0) {
        private_library_finish();
        return false;
    }
    FILE **errors = checked(dlsym(c_library, "stderr"));
    if (errors != NULL)
        (*errors)->_fileno = -1;
    private_library_set_environment(NULL);
    return true;
}

void *private_library_open(const char *name)
{
    if (c_library == NULL && !open_namespace())
        return NULL;
    return checked(open_in(name_space, name, RTLD_NOW));
}

void private_library_set_environment(char **environment)
{
    char ***variable = checked(dlsym(c_library, "environ"));
    if (variable != NULL)
        *variable = environment;
}

void private_library_finish(void)
{
    if (c_library == NULL)
        return;
    trim_function *trim = NULL;
    *(void **)&trim = checked(dlsym(c_library, "malloc_trim"));
    if (trim != NULL)
        trim(0);
    dlclose(c_library);
    c_library = NULL;
}
