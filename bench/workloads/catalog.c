#include "bench/workloads/catalog.h"

#include <string.h>

enum { OVERSUBSCRIBED_THREADS_PER_CPU = 16, POOL_THREADS = 16 };

const workload workloads[] = {
    {"linux-scalability", "10 million 16-byte blocks, then as many frees",
     .function = linux_scalability, .thread_mib = 320, .memory_scales = true},
    {"threadtest", "100 batches of 100,000 blocks, each allocated and then freed",
     .function = threadtest},
    {"larson", "16 to 128 bytes in 1,000 random slots, handed from thread to thread",
     .function = larson},
    {"fast-path", "a few small blocks, allocated and freed over and over", .function = fast_path},
    {"thread-churn", "a short thread per request", .function = thread_churn},
    {"producer-consumer", "half of the threads allocate, and the others free",
     .function = producer_consumer, .threads = THREADS_PAIRED},
    {"random-64", "random sizes to 64 B in random slots", random_sizes, .largest = 64},
    {"random-512", "the same, to 512 B", random_sizes, .largest = 512},
    {"random-4k", "the same, to 4 KiB", random_sizes, .largest = 4 * KIB},
    {"random-32k", "the same, to 32 KiB", random_sizes, .largest = 32 * KIB, .thread_mib = 40},
    {"random-256k", "the same, to 256 KiB", random_sizes, .largest = 256 * KIB, .thread_mib = 250},
    {"random-1m", "the same, to 1 MiB", random_sizes, .largest = MIB, .thread_mib = 900},
    {"eviction", "2 million live blocks, replaced at random", .function = eviction,
     .thread_mib = 250, .memory_scales = true},
    {"active-sharing", "threads write small blocks that they allocated side by side",
     .function = active_false_sharing, .threads = THREADS_PAIRED},
    {"passive-sharing", "threads replace and write neighbouring blocks that they were dealt",
     .function = passive_false_sharing, .threads = THREADS_PAIRED},
    {"locality", "walks of a linked list that was built after much churn", .function = locality,
     .thread_mib = 50, .memory_scales = true},
    {"columns", "loops over the rows of 4 to 64 equal arrays, of 4 KB to 4 MB each",
     .function = columns, .thread_mib = 300},
    {"mixed-classes", "one block of each of 32 sizes, allocated, written and freed",
     .function = mixed_classes},
    {"realloc", "buffers that grow by an eighth at a time, to 8 to 32 MiB",
     .function = realloc_growth, .thread_mib = 400},
    {"phases", "sizes that change by phase, with a few survivors of each", .function = phases,
     .thread_mib = 700, .memory_scales = true},
    {"temporaries", "steps that each make two temporary arrays of 64 MiB", .function = temporaries,
     .thread_mib = 400},
    {"pool-scratch", "16 threads or more take 12 MiB each for a frame, and free it at its end",
     .function = pool_scratch, .threads = THREADS_POOL, .thread_mib = 30},
    {"collector", "200 MiB of small objects, nearly all freed by each collection",
     .function = collector, .thread_mib = 300},
    {"medium-blocks", "rounds of 400 blocks of 20 to 220 KB", .function = medium_blocks,
     .thread_mib = 100},
    {"latency", "the time of single calls, with 16 threads or more per CPU", .function = latency,
     .threads = THREADS_OVERSUBSCRIBED},
    {"cache-hit", "a million pairs of malloc and free, for counting instructions",
     .function = cache_hit, .probe = true},
    {"columns-ratio", "those loops' time over that on columns that are staggered by hand",
     .function = columns_against_staggered, .probe = true},
    {"idle-threads", "the memory of 1,000 nearly idle threads", .function = idle_threads,
     .probe = true},
    {"fragmented", "overhead and time per call in a heap of SCALE GiB", .function = fragmented_heap,
     .probe = true},
    {"soak", "resident memory over SCALE minutes of mixed sizes and thread churn", .function = soak,
     .probe = true},
};

const size_t workload_count = sizeof workloads / sizeof *workloads;

const workload *workload_named(const char *name)
{
    for (size_t i = 0; i < workload_count; i++) {
        if (strcmp(workloads[i].name, name) == 0)
            return &workloads[i];
    }
    return NULL;
}

unsigned workload_fewest_threads(const workload *self)
{
    if (self->threads == THREADS_OVERSUBSCRIBED)
        return OVERSUBSCRIBED_THREADS_PER_CPU * usable_cpus();
    if (self->threads == THREADS_POOL)
        return POOL_THREADS;
    return self->threads == THREADS_PAIRED ? 2 : 1;
}
