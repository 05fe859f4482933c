/* MPI and RDMA libraries cache registered pages, and hook the C library's munmap, madvise, mremap
 * and mmap to learn when pages go away. A page dropped behind their back corrupts a later
 * transfer. The hooks allocate, so the allocator is re-entered from inside these calls. Unless
 * GUARDED, the hooks do nothing to stop a recursion themselves. */
#include <sys/syscall.h>

#include "tests/dropin/dropin.h"

enum { BUFFERS = 80 };

static struct {
    uintptr_t page;
    bool reported;
} watched[BUFFERS];

/* Volatile, because malloc is declared never to call back into this file. */
static volatile bool hooked;
static _Thread_local volatile bool inside;

static void going_away(void *start, size_t size)
{
    if (!hooked)
        return;
    for (int i = 0; i < BUFFERS; i++)
        watched[i].reported |= watched[i].page - (uintptr_t)start < size;
    if (inside)
        return;
    inside = GUARDED;
    free(calloc(1, 48));
    inside = false;
}

int munmap(void *start, size_t size)
{
    going_away(start, size);
    return (int)syscall(SYS_munmap, start, size);
}

int madvise(void *start, size_t size, int advice)
{
    if (advice == MADV_DONTNEED || advice == MADV_FREE)
        going_away(start, size);
    return (int)syscall(SYS_madvise, start, size, advice);
}

void *mremap(void *start, size_t size, size_t new_size, int flags, ...)
{
    va_list arguments;
    va_start(arguments, flags);
    void *target = flags & MREMAP_FIXED ? va_arg(arguments, void *) : NULL;
    va_end(arguments);
    going_away(start, size);
    return (void *)syscall(SYS_mremap, start, size, new_size, flags, target);
}

void *mmap(void *start, size_t size, int protection, int flags, int fd, off_t offset)
{
    if (flags & MAP_FIXED)
        going_away(start, size);
    return (void *)syscall(SYS_mmap, start, size, protection, flags, fd, offset);
}

static void use_and_drop_buffers(size_t page)
{
    char *buffers[BUFFERS];
    for (int i = 0; i < BUFFERS; i++) {
        size_t size = i == 0 ? 80 * MIB : 16 * KIB << i % 9;
        buffers[i] = new_filled(size, 1);
        watched[i].page = (uintptr_t)(buffers[i] + size / 2) & -page;
    }
    hooked = true;
    char *grown = realloc(buffers[0], 200 * MIB);
    REQUIRE(grown != NULL);
    buffers[0] = grown;
    for (int i = 0; i < BUFFERS; i++)
        free(buffers[i]);
    malloc_trim(0);
    for (int tick = 0; tick < 30; tick++, usleep(50000)) {
        for (int i = 0; i < 200; i++)
            free(malloc((size_t)32 << i % 14));
    }
}

int main(void)
{
    const char *preload = getenv("LD_PRELOAD");
    if (preload == NULL || *preload == '\0')
        skip_because("the C library's own calls cannot be hooked this way");
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    use_and_drop_buffers(page);

    int gone = 0;
    int unseen = 0;
    for (int i = 0; i < BUFFERS; i++) {
        unsigned char resident = 0;
        if (mincore((void *)watched[i].page, page, &resident) == 0 && (resident & 1) != 0)
            continue;
        gone++;
        unseen += !watched[i].reported;
    }
    return verdict(unseen == 0, "%d pages went away, %d of them unseen by the hooks", gone, unseen);
}
