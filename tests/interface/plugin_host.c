/* A C program that loads C++ with RTLD_LOCAL, as Python does: plugin_host PLUGIN...
 * The C++ runtime is then nowhere in the global scope. */
#include <dlfcn.h>

#include "tests/support/support.h"

int main(int argc, char **argv)
{
    REQUIRE(argc > 1 && dlsym(RTLD_DEFAULT, "__cxa_throw") == NULL);
    for (int i = 1; i < argc; i++) {
        void *plugin = dlopen(argv[i], RTLD_NOW | RTLD_LOCAL);
        REQUIRE(plugin != NULL);
        int (*run_cases)(void) = (int (*)(void))dlsym(plugin, "run_cases");
        REQUIRE(run_cases != NULL && run_cases() == EXIT_SUCCESS);
        REQUIRE(dlclose(plugin) == 0);
    }
    return EXIT_SUCCESS;
}
