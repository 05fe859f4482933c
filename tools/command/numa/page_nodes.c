#include "tools/command/numa/page_nodes.h"

#include <errno.h>
#include <fcntl.h>
#include <numaif.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#include "arenas/base/numbers.h"
#include "tools/command/words.h"
#include "topology/kernel/kernel_file.h"

enum { PAGEMAP_PRESENT_BIT = 63, PAGEMAP_RUN = 64 }; /* entries that one read takes */

bool kernel_is_balancing(void)
{
    char setting[2];
    return kernel_file_read("/proc/sys/kernel/numa_balancing", setting, sizeof setting) &&
           setting[0] != '0';
}

typedef struct {
    int fd;
    uintptr_t first; /* the number of a page, plus 1 */
    uint64_t entries[PAGEMAP_RUN];
} pagemap;

static bool is_present(pagemap *self, const void *page)
{
    uintptr_t number = (uintptr_t)page / (uintptr_t)getpagesize();
    uintptr_t first = round_down(number, PAGEMAP_RUN);
    if (self->first != first + 1 &&
        pread(self->fd, self->entries, sizeof self->entries, (off_t)(first * sizeof(uint64_t))) !=
            sizeof self->entries)
        return false;
    self->first = first + 1;
    return self->entries[number - first] >> PAGEMAP_PRESENT_BIT != 0;
}

/* Balancing marks pages, to see who touches them next, and Linux 6.1 to 6.5 then call them absent.
 * Reading a byte takes the mark off. A reader that has a policy does not draw the page to itself.
 */
static void ask_again_for_marked(pid_t thread, size_t count, void **pages, int *nodes)
{
    char *path = formatted("/proc/%d/pagemap", thread);
    pagemap map = {.fd = open(path, O_RDONLY | O_CLOEXEC)};
    free(path);
    if (map.fd < 0)
        return;
    bool has_policy = set_mempolicy(MPOL_PREFERRED, NULL, 0) == 0;
    for (size_t i = 0; has_policy && i < count; i++) {
        if (nodes[i] >= 0 || !is_present(&map, pages[i]))
            continue;
        char byte = 0;
        if (process_vm_readv(thread, &(struct iovec){&byte, 1}, 1, &(struct iovec){pages[i], 1}, 1,
                             0) == 1)
            move_pages(thread, 1, &pages[i], NULL, &nodes[i], 0);
    }
    close(map.fd);
}

/* With no nodes to move them to, move_pages only says where they are. */
int page_nodes_ask(pid_t thread, size_t count, void **pages, int *nodes)
{
    if (move_pages(thread, count, pages, NULL, nodes, 0) != 0)
        return errno;
    bool lacks_some = false;
    for (size_t i = 0; i < count; i++)
        lacks_some |= nodes[i] < 0;
    if (lacks_some && kernel_is_balancing())
        ask_again_for_marked(thread, count, pages, nodes);
    return 0;
}

const char *page_nodes_explain(int error)
{
    if (error == ENOSYS)
        return "this kernel has no NUMA support";
    if (error == EPERM)
        return "move_pages is forbidden, as it is in most containers; run the command on the host";
    return error == ESRCH || error == EINVAL ? "the process has ended" : strerror(error);
}

size_t page_sample_offset(size_t bytes)
{
    return (size_t)(drand48() * (double)bytes);
}

void page_sample_add(page_sample *self, uintptr_t address, struct page_share share)
{
    self->shares = with_room(self->shares, self->count, sizeof *self->shares);
    self->shares[self->count] = share;
    APPEND(self->pages, self->count, (void *)round_down(address, (size_t)getpagesize()));
}

int page_sample_ask(page_sample *self, pid_t thread)
{
    self->nodes = allocate(self->count + 1, sizeof *self->nodes);
    return page_nodes_ask(thread, self->count, self->pages, self->nodes);
}

void page_sample_free(page_sample *self)
{
    free(self->pages);
    free(self->shares);
    free(self->nodes);
}
