/* Writes the JSON report. With an argument, its status tells whether it runs with privileges. */
#include <sys/auxv.h>
#include <unistd.h>

#include "src/nodalloc.h"

int main(int count, char **words)
{
    (void)words;
    if (count > 1)
        return getauxval(AT_SECURE) == 0;
    return nodalloc_write_stats(STDOUT_FILENO, "json") != 0;
}
