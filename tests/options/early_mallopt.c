/* A library that asks to keep its pages. Preloaded after nodalloc, it starts before it. */
#include <malloc.h>

__attribute__((constructor)) static void keep_pages(void)
{
    mallopt(M_TRIM_THRESHOLD, -1);
}
