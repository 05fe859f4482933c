/* The counts behind every report. Reading them takes no lock and allocates nothing, so they are
 * close, not exact, while other threads run. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "src/secret/secret_block.h"

typedef struct {
    uint64_t allocated, cached, committed, peak_committed, mapped, purged; /* bytes */
    uint64_t mapped_blocks, mapped_block_bytes; /* blocks that have their own mapping */
    uint64_t free_resident;                     /* bytes of free pages that a purge would return */
    uint64_t refaulted;                         /* total bytes taken again after a purge */
    uint64_t reserved_misses;      /* how often the pool of reserved huge pages had too few */
    uint64_t huge;                 /* of committed, the bytes that were asked for as huge pages */
    uint64_t fragmented, metadata; /* with allocated, cached and free_resident, all of committed */
    uint64_t large;                /* of allocated, the bytes in blocks that have no size class */
    uint64_t arrays;               /* of metadata, the bytes in caches' arrays */
    uint64_t parked, created, reused;          /* the cache pool */
    uint64_t pool_overflows;                   /* total caches that found their pool full */
    uint64_t cache_max_hits, cache_total_hits; /* total times that each limit refused growth */
    secret_figures secret;
} stats_totals;

typedef struct {
    int node; /* the kernel's id, or -1 */
    uint64_t threads, fills, flushes, remote_frees;
    uint64_t blocks_filled; /* total blocks that it has handed to caches */
} stats_arena;

typedef struct {
    uint64_t size, superblocks, fills, flushes;
} stats_class;

/* Bytes in one class's superblocks. The first is the sum of the others. */
typedef struct {
    uint64_t committed, allocated, cached, free, metadata;
} stats_class_memory;

enum { STATS_MOST_CLASSES = 106 };

/* Bytes. `committed` is the sum of those after it. */
typedef struct {
    int node; /* the kernel's id, or -1 */
    uint64_t committed, allocated, cached, fragmented, purgeable, metadata;
} stats_node;

/* An amount that is yet to be divided among the nodes, and the sum of their weights. */
typedef struct {
    uint64_t amount, weight;
} stats_share;

typedef struct {
    const stats_totals *totals;
    uint32_t next, count;
    stats_share overhead, records, outbound;
} stats_node_reader;

void stats_read_totals(stats_totals *totals);

/* The amounts of memory, at a cost that does not grow with the threads or the heap. Of living
 * threads' caches it reads the caller's, if that is given, and a few more. What others hold counts
 * as allocated. */
void stats_read_quick_totals(stats_totals *totals, void *own_cache);

uint32_t stats_arena_count(void);
void stats_read_arena(uint32_t index, stats_arena *counts);

/* Their sum, with no node. */
static inline void stats_sum_arenas(stats_arena *sum)
{
    *sum = (stats_arena){.node = -1};
    for (uint32_t index = 0; index < stats_arena_count(); index++) {
        stats_arena counts;
        stats_read_arena(index, &counts);
        sum->threads += counts.threads;
        sum->fills += counts.fills;
        sum->flushes += counts.flushes;
        sum->remote_frees += counts.remote_frees;
        sum->blocks_filled += counts.blocks_filled;
    }
}

/* As topology_format_cpus. */
size_t stats_format_cpus(uint32_t index, char *buffer, size_t size);

uint32_t stats_class_count(void);
void stats_read_class(uint32_t index, stats_class *counts);

/* Of every class at once, since that takes a pass over all caches. */
void stats_read_class_memory(stats_class_memory classes[STATS_MOST_CLASSES]);

/* Every node of the machine; or, where an arena spans nodes, one entry for them all. */
uint32_t stats_node_count(void);

/* The entry that counts memory of the node with this id. */
uint32_t stats_node_index(int node);

/* The nodes are read in order, and divide `totals` among them. False after the last. */
stats_node_reader stats_begin_nodes(const stats_totals *totals);
bool stats_next_node(stats_node_reader *self, stats_node *counts);
