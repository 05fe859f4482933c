/* A program that is built in several ways. It touches as many MiB as its argument says. */
#include <stdlib.h>
#include <string.h>

/* Without position independence, taking the address gives the program a stub named malloc. */
static void *(*volatile allocate)(size_t);

int main(int count, char **words)
{
    size_t size = count > 1 ? strtoul(words[1], NULL, 10) << 20 : 1;
    allocate = malloc;
    char *block = allocate(size);
    if (block == NULL)
        return EXIT_FAILURE;
    memset(block, 1, size);
    free(block);
    return EXIT_SUCCESS;
}
