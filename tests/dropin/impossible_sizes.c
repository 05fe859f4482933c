/* A bad length field leads to requests that overflow or cannot be met. Each
 * must return NULL with errno set to ENOMEM, never a short block, and a failed
 * realloc must leave the old block alone. */
#include "tests/dropin/dropin.h"

#define EXPECT_REFUSED(call) (errno = 0, expect_refused(call, #call))

static int requests, wrong_errno;

static void expect_refused(const void *block, const char *call)
{
    requests++;
    if (block != NULL)
        _exit(verdict(false, "%s was granted", call));
    if (errno != ENOMEM && wrong_errno++ == 0)
        printf("first without ENOMEM: %s\n", call);
}

int main(void)
{
    static const volatile size_t sizes[] = {SIZE_MAX,           SIZE_MAX - 7,     SIZE_MAX - 4095,
                                            SIZE_MAX - 2 * MIB, SIZE_MAX / 2 + 1, SIZE_MAX / 8};
    char *volatile old = strdup("still here");
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        size_t size = sizes[i];
        void *out = NULL;
        EXPECT_REFUSED(malloc(size));
        EXPECT_REFUSED(calloc(1, size));
        EXPECT_REFUSED(calloc(size / 2 + 1, 16));
        EXPECT_REFUSED(memalign(4096, size));
        EXPECT_REFUSED(aligned_alloc(64, size & ~(size_t)63));
        EXPECT_REFUSED(valloc(size));
        EXPECT_REFUSED(pvalloc(size));
        EXPECT_REFUSED((errno = posix_memalign(&out, MIB, size)) != 0 ? NULL : out);
        EXPECT_REFUSED(realloc(old, size));
        EXPECT_REFUSED(reallocarray(old, size / 2 + 1, 16));
    }
    REQUIRE(strcmp(old, "still here") == 0);
    return verdict(wrong_errno == 0, "%d requests refused, %d without ENOMEM", requests,
                   wrong_errno);
}
