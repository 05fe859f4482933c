#include "topology/discovery/private_library.h"

#include <dlfcn.h>
#include <gnu/lib-names.h>
#include <pthread.h>
#include <stdio.h>

enum { LENT_KEYS = 8 }; /* hwloc takes none, and the libxml2 that it may bring takes one */

typedef void *dlmopen_function(Lmid_t, const char *, int);
typedef int trim_function(size_t);
typedef int key_create_function(pthread_key_t *, void (*)(void *));
typedef int key_delete_function(pthread_key_t);

static void *c_library;
static void *library;
static pthread_key_t lent_keys[LENT_KEYS];
static size_t lent_count;

/* The program must not find a failure of ours in dlerror. */
static void *checked(void *result)
{
    if (result == NULL)
        dlerror();
    return result;
}

/* Each C library numbers its keys from 0, but a thread has only one array of values. So some of
 * the program's numbers are set aside, and the other C library is left no others to hand out. */
static bool set_keys_aside(void)
{
    for (; lent_count < LENT_KEYS; lent_count++) {
        pthread_key_t *key = &lent_keys[lent_count];
        if (pthread_key_create(key, NULL) != 0)
            return false;
        /* A late key needs a block of values. The program frees it, so it must allocate it too. */
        pthread_setspecific(*key, key);
        pthread_setspecific(*key, NULL);
    }
    return true;
}

/* False if neither this library nor one that it needs has the functions. */
static bool lend_keys(void *borrower)
{
    key_create_function *create = NULL;
    key_delete_function *release = NULL;
    *(void **)&create = checked(dlsym(borrower, "pthread_key_create"));
    *(void **)&release = checked(dlsym(borrower, "pthread_key_delete"));
    if (create == NULL || release == NULL)
        return false;
    pthread_key_t highest = 0;
    for (size_t i = 0; i < lent_count; i++)
        highest = lent_keys[i] > highest ? lent_keys[i] : highest;
    pthread_key_t first = 0;
    if (create(&first, NULL) != 0)
        return true;
    for (pthread_key_t taken = first; taken < highest && create(&taken, NULL) == 0;)
        continue;
    for (size_t i = 0; i < lent_count; i++)
        if (lent_keys[i] >= first)
            release(lent_keys[i]);
    return true;
}

/* A value that stayed could show under a key that the program makes later. */
static void take_keys_back(void)
{
    for (; lent_count != 0; lent_count--) {
        pthread_setspecific(lent_keys[lent_count - 1], NULL);
        pthread_key_delete(lent_keys[lent_count - 1]);
    }
}

static void set_environment(char **environment)
{
    char ***variable = checked(dlsym(c_library, "environ"));
    if (variable != NULL)
        *variable = environment;
}

bool private_library_open(const char *name, char **environment)
{
    /* By name, because a reference to dlmopen makes every static link print a warning. */
    dlmopen_function *open_in = NULL;
    *(void **)&open_in = checked(dlsym(RTLD_DEFAULT, "dlmopen"));
    if (open_in == NULL || !set_keys_aside())
        return false;
    c_library = checked(open_in(LM_ID_NEWLM, LIBC_SO, RTLD_NOW));
    Lmid_t name_space = 0;
    if (c_library == NULL || dlinfo(c_library, RTLD_DI_LMID, &name_space) != 0)
        return false;
    FILE **errors = checked(dlsym(c_library, "stderr"));
    if (errors != NULL)
        (*errors)->_fileno = -1;
    set_environment(environment);

    bool lent = lend_keys(c_library);
    library = checked(open_in(name_space, name, RTLD_NOW));
    if (library == NULL)
        return false;
    /* Before glibc 2.34 keys are libpthread's, which is there only if the library brought it. */
    if (!lent)
        lend_keys(library);
    return true;
}

void *private_library_find(const char *name)
{
    return checked(dlsym(library, name));
}

void private_library_close(void)
{
    if (library != NULL)
        dlclose(library);
    if (c_library != NULL) {
        set_environment(NULL);
        trim_function *trim = NULL;
        *(void **)&trim = checked(dlsym(c_library, "malloc_trim"));
        if (trim != NULL)
            trim(0);
        dlclose(c_library);
    }
    library = c_library = NULL;
    take_keys_back();
}
