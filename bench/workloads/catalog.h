/* Every workload, by name. Work is fixed per thread unless a workload says otherwise. */
#ifndef NODALLOC_BENCH_CATALOG_H
#define NODALLOC_BENCH_CATALOG_H

#include <stdbool.h>

#include "bench/workloads/harness.h"

typedef enum { THREADS_ANY, THREADS_PAIRED, THREADS_POOL, THREADS_OVERSUBSCRIBED } thread_rule;

typedef struct {
    const char *name;
    const char *summary;
    void (*function)(trial *run);
    size_t largest;
    thread_rule threads;
    unsigned thread_mib; /* a thread's peak under a greedy allocator, roughly, where it is large */
    bool memory_scales;  /* a run at a smaller scale also uses less memory */
    bool probe;          /* measures something other than speed, so it is not raced */
} workload;

extern const workload workloads[];
extern const size_t workload_count;

/* NULL if there is none. */
const workload *workload_named(const char *name);

/* Some workloads mean nothing with fewer threads than this. */
unsigned workload_fewest_threads(const workload *self);

/* paper.c */
void linux_scalability(trial *run);
void threadtest(trial *run);
void larson(trial *run);

/* threads.c */
void thread_churn(trial *run);
void producer_consumer(trial *run);

/* sizes.c */
void fast_path(trial *run);
void cache_hit(trial *run);
void random_sizes(trial *run);
void eviction(trial *run);
void realloc_growth(trial *run);
void phases(trial *run);

/* swings.c */
void temporaries(trial *run);
void pool_scratch(trial *run);
void collector(trial *run);
void medium_blocks(trial *run);

/* layout.c */
void active_false_sharing(trial *run);
void passive_false_sharing(trial *run);
void locality(trial *run);

/* cache_sets.c */
void columns(trial *run);
void columns_against_staggered(trial *run);
void mixed_classes(trial *run);

/* latency.c */
void latency(trial *run);

/* footprint.c */
void idle_threads(trial *run);
void fragmented_heap(trial *run);
void soak(trial *run);

#endif
