/* Another allocator, as a library or inside a program. It passes every call on. */
#include <stdlib.h>

void *malloc(size_t size)
{
    return calloc(1, size);
}
