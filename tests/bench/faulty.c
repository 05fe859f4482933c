/* A library that replaces no malloc, and ends or hangs its process as FAULT says. */
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

__attribute__((constructor)) static void misbehave(void)
{
    const char *fault = getenv("FAULT");
    if (fault == NULL)
        return;
    if (strcmp(fault, "crash") == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        abort();
    }
    while (strcmp(fault, "hang") == 0)
        pause();
    _exit(3);
}
