/* The nodes as the kernel reports them. Nothing here asks nodalloc, reads /sys or calls malloc. */
#pragma once

#include <sched.h>

#include "tests/support/program.h"

enum { GUEST_NODES = 8, PAGE = 4096 };

typedef struct {
    void **blocks; /* outside the heap under test */
    size_t count;
    size_t size; /* of each block */
} block_set;

typedef struct {
    size_t on_node[GUEST_NODES];
    size_t total;
} page_census;

int current_node(void);

/* Moves the calling thread over every CPU to learn its node, so that the next three can work. */
void survey_cpus(void);
cpu_set_t cpus_of_node(int node);
void move_to_node(int node);
pthread_t start_on_node(int node, void *(*run)(void *), void *argument);

/* The page must have been written. */
int node_of_page(const void *address);

/* Room for enough blocks of `size` to make up `volume` bytes, and for one at least. */
block_set block_set_create(size_t size, size_t volume);

/* These three take a block_set, and can be a thread's function. */
void *allocate_blocks(void *set);
void *write_blocks(void *set); /* one byte in each page of each block */
void *free_blocks(void *set);

/* Counts a page once for each block that lies in it. */
page_census count_pages(const block_set *set);

/* The blocks that lie wholly on `node`. */
size_t count_blocks_on(const block_set *set, int node);

int parse_number(const char *text);
