#include "tools/command/profile/names.h"

#include <err.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "tools/command/words.h"

typedef struct {
    size_t rank;
    char bytes[];
} name_entry;

static void *known; /* a tree of their bytes */
static size_t known_count, ranked_count;

static name_entry *entry_of(const char *name)
{
    return (name_entry *)(name - offsetof(name_entry, bytes));
}

static int compare_strings(const void *a, const void *b)
{
    return strcmp(a, b);
}

const char *interned(const char *bytes, size_t count)
{
    name_entry *copy = allocate(sizeof *copy + count + 1, 1);
    char **found = tsearch(memcpy(copy->bytes, bytes, count), &known, compare_strings);
    if (found == NULL)
        errx(EXIT_FAILURE, "out of memory");
    if (*found == copy->bytes)
        known_count++;
    else
        free(copy);
    return *found;
}

size_t interned_count(void)
{
    return known_count;
}

static void give_rank(const void *node, VISIT when, int depth)
{
    (void)depth;
    if (when == postorder || when == leaf) /* to twalk, postorder is between the two children */
        entry_of(*(const char *const *)node)->rank = ranked_count++;
}

size_t interned_rank(const char *name)
{
    if (ranked_count != known_count) {
        ranked_count = 0;
        twalk(known, give_rank);
    }
    return entry_of(name)->rank;
}
