/* A cache holds thousands of medium buffers and evicts every second one. The
 * number of kernel mappings must not grow with the number of holes, or a
 * larger run of the same program hits vm.max_map_count. */
#include "tests/dropin/dropin.h"

enum { BUFFERS = 4000, LIMIT = 400 };

int main(void)
{
    static char *held[BUFFERS];
    int before = (int)count_mappings();
    for (int i = 0; i < BUFFERS; i++) {
        held[i] = malloc(300000);
        REQUIRE(held[i] != NULL);
        held[i][0] = 1;
    }
    for (int i = 0; i < BUFFERS; i += 2)
        free(held[i]);
    int added = (int)count_mappings() - before;
    return verdict(added <= LIMIT, "%d more mappings (limit %d)", added, LIMIT);
}
