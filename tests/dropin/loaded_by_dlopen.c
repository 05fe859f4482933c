/* The allocator arrives late, as a dependency of a plugin, when little static
 * TLS is left. It must load, and a thread that used it must be able to exit
 * after the plugin is closed. The library tested is the one in LD_PRELOAD. */
#include <dlfcn.h>
#include <gnu/lib-names.h>

#include "tests/dropin/dropin.h"

static void *library;
static sem_t used, closed;

static void *use_and_outlive(void *unused)
{
    void *(*its_malloc)(size_t) = (void *(*)(size_t))dlsym(library, "malloc");
    void (*its_free)(void *) = (void (*)(void *))dlsym(library, "free");
    void *block = its_malloc(100);
    REQUIRE(block != NULL);
    its_free(block);
    sem_post(&used);
    wait_for(&closed);
    return unused;
}

static void restart_without_preloading(void)
{
    const char *preload = getenv("LD_PRELOAD");
    char *name = strdup(preload != NULL && *preload != '\0' ? preload : LIBC_SO);
    name[strcspn(name, ": ")] = '\0';
    unsetenv("LD_PRELOAD");
    restart_with(name);
}

int main(int argc, char **argv)
{
    if (argc == 1)
        restart_without_preloading();
    library = dlopen(argv[1], RTLD_NOW | RTLD_LOCAL);
    if (library == NULL)
        return verdict(false, "%s", dlerror());
    sem_init(&used, 0, 0);
    sem_init(&closed, 0, 0);
    pthread_t thread = start_thread(use_and_outlive, NULL);
    wait_for(&used);
    dlclose(library);
    sem_post(&closed);
    join_thread(thread);
    return verdict(true, "loaded, used, closed");
}
