/* Asks the kernel on which nodes another process's pages lie. No page is faulted in. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

/* Gives each page its node, or a negative number if it is not in memory. Returns 0 or an errno
 * value.
 */
int page_nodes_ask(pid_t thread, size_t count, void **pages, int *nodes);

/* Why the kernel would not say, for the user. */
const char *page_nodes_explain(int error);

/* Whether the kernel moves pages by itself, to the threads that use them. */
bool kernel_is_balancing(void);

/* A sample of pages. Each stands for some bytes of one of the caller's groups. */
typedef struct {
    void **pages;
    struct page_share {
        size_t group;
        uint64_t bytes;
    } * shares;
    int *nodes; /* set by page_sample_ask */
    size_t count;
} page_sample;

/* Where to sample a stretch of so many bytes: at random, so that no interleaving falls in step. */
size_t page_sample_offset(size_t bytes);

void page_sample_add(page_sample *self, uintptr_t address, struct page_share share);
int page_sample_ask(page_sample *self, pid_t thread);
void page_sample_free(page_sample *self);
