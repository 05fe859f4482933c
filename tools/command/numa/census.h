/* Where a process's heap really lies, and where its threads run, as the kernel has it.
 *
 * The nodes are the machine's, whatever the process was told of them. */
#pragma once

#include "src/text/json.h"
#include "tools/command/numa/extents.h"
#include "topology/base/id_set.h"

enum {
    /* Up to 512 MiB, that is every page. Beyond, a share is good to a few tenths of a point. */
    THOROUGH_SAMPLES = 1 << 17,
    QUICK_SAMPLES = 1 << 14, /* for readings that repeat: good to about a point */
};

typedef struct {
    int node;
    uint64_t resident; /* bytes of superblocks and large blocks */
    uint64_t foreign;  /* the part of them that came from another node's heap */
    uint64_t threads;  /* that last ran there */
} node_figures;

/* The resident bytes of the blocks from one node's heap. */
typedef struct {
    int home;
    uint64_t *on; /* for each of the census's nodes */
} heap_figures;

typedef struct {
    int error;     /* an errno value, if the kernel would not say */
    size_t stride; /* the most bytes that a sampled page stands for */
    node_figures *nodes;
    heap_figures *heaps;
    size_t node_count, heap_count;
    id_set open_nodes; /* on which every thread may run */
} census;

id_set machine_node_ids(void);

census census_take(pid_t thread, const extent_list *heap, size_t samples);

/* For a reader of snapshot_read that repeats. */
census census_take_quickly(pid_t thread);

/* The same for a report. It has no nodes where the machine has one, or the kernel will not say. */
census census_for_report(pid_t thread);

void census_free(census *self);

/* The node's place in `nodes`, or node_count if there is no such node. */
size_t census_index(const census *self, int node);

/* The array of nodes, under `key`. */
void census_write_json(const census *self, json_writer *json, const char *key);

/* A table, in lines of at most 80 columns. */
void census_write_text(const census *self, text *out);
