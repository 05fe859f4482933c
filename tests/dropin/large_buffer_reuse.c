/* Every request allocates a scratch buffer of one to four MiB, fills it and
 * frees it. After warming up, the allocator should reuse those pages instead
 * of giving them back and faulting them in again each time. */
#include "tests/dropin/dropin.h"

enum { WARM_UP = 20, REQUESTS = 200, LIMIT = 64 };

static long page_faults(void)
{
    struct rusage usage;
    REQUIRE(getrusage(RUSAGE_SELF, &usage) == 0);
    return usage.ru_minflt;
}

static void serve(int requests)
{
    for (int i = 0; i < requests; i++)
        free(new_filled((size_t)(1 + i % 4) * MIB, 1));
}

int main(void)
{
    serve(WARM_UP);
    long before = page_faults();
    serve(REQUESTS);
    long each = (page_faults() - before) / REQUESTS;
    return verdict(each <= LIMIT, "%ld page faults per request (limit %d)", each, LIMIT);
}
